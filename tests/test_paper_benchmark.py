"""The paper's experiments, on small synthetic data in place of its own."""

import sys

import matplotlib
import numpy as np
import pytest

from admmkit.graphs import l1_graph
from benchmarks.paper import __main__ as command
from benchmarks.paper import faces, published, sets, theorem
from benchmarks.paper.cache import cached
from benchmarks.paper.pictures import subspaces


@pytest.fixture(autouse=True)
def _cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ADMMKIT_CACHE", str(tmp_path))


def test_a_stopped_run_redoes_only_the_unfinished_cell():
    calls = []

    @cached
    def square(x):
        calls.append(x)
        if calls == [2, 3]:
            raise KeyboardInterrupt
        return {"value": x * x}

    with pytest.raises(KeyboardInterrupt):
        [square(x) for x in (2, 3)]
    assert [square(x)["value"] for x in (2, 3)] == [4, 9]
    assert calls == [2, 3, 3]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_theorem_2_holds_once_the_dual_is_a_gradient():
    result, starts = theorem.bounds(l1_graph(subspaces()[0][::4]), 5, beta=0.01)
    assert result.n_iter > 20
    for least, bound in starts["from the next iterate"].values():
        assert np.all((least > 0) & (least <= bound))


def test_the_whole_command(tmp_path, monkeypatch, capsys):
    X, y = (part[:240:8] for part in subspaces(noise=0.01))
    blobs = np.eye(3)[y - 1] + 0.2 * np.random.default_rng(0).random((30, 3))
    monkeypatch.setattr(faces, "_all_faces", lambda: {"X": X, "y": y})
    monkeypatch.setattr(sets, "_table", lambda name: (blobs, y, 3))
    monkeypatch.setattr(published, "SETS", {"toy": (1, 2, 3, 4, 5, 6)})
    for name, value in {"PEOPLE": (2,), "DRAWS": 2, "EXAMPLE": (2, 0)}.items():
        monkeypatch.setattr(faces, name, value)
    for name, value in {"WIDTHS": (1e-9, 1), "BETAS": (1e-3,), "REPEATS": 2}.items():
        monkeypatch.setattr(sets, name, value)
    monkeypatch.setattr(sys, "argv", ["paper", "--pictures", str(tmp_path)])
    matplotlib.use("agg")
    command.main()
    out = capsys.readouterr().out
    assert "| SC | 0.00 ± 0.0 (1.56) |" in out
    assert "| toy | " + " | ".join(f"100.0 ({i}.0)" for i in range(1, 7)) in out
    assert len(list(tmp_path.glob("paper-*.png"))) == 4
