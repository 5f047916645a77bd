import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from admmkit import Result, Status
from admmkit.monitors import MonotoneLagrangian
from admmkit.penalties import L1, SmoothL1
from admmkit.problems import SparseSpectral
from tests.toys import SIGNAL, Denoise, Regression, blob_graph

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
ROOT = Path(__file__).parents[1]
W = blob_graph()[0]
CASES = {
    "generic": (lambda: Regression(L1(1.0)), {}),
    "smooth": (lambda: Regression(SmoothL1(1.0, 0.1)), {}),
    "admm": (lambda: SparseSpectral(W, 3), {"method": "admm", "tol": 1e-6}),
    "pg": (lambda: SparseSpectral(W, 3), {"method": "pg", "tol": 1e-6}),
    "sampled": (lambda: SparseSpectral(W, 3), {"method": "sampled"}),
    "paper": (lambda: SparseSpectral(W, 3), {"preset": "paper"}),
}


def assert_same_run(result, expected):
    assert (result.status, result.n_rejected) == (expected.status, expected.n_rejected)
    np.testing.assert_array_equal(result.x, expected.x)
    np.testing.assert_array_equal(result.history["lagrangian"], expected.history["lagrangian"])


@pytest.mark.parametrize("case", CASES)
def test_a_run_in_pieces_ends_where_an_unbroken_one_does(tmp_path, case):
    make, options = CASES[case]
    path, seen = tmp_path / "run.npz", []
    for limit in (1, 2, 5, None, None):
        result = make().solve(checkpoint=path, max_iter=limit, callback=seen.append, **options)
    assert_same_run(result, make().solve(**options))
    assert [step.iteration for step in seen] == list(range(1, result.n_iter + 1))


def test_ctrl_c_saves(tmp_path):
    def interrupt(step):
        if step.iteration == 4:
            raise KeyboardInterrupt

    path, seen = tmp_path / "run", []
    first = SparseSpectral(W, 3).solve(checkpoint=path, callback=interrupt)
    assert first.status is Status.INTERRUPTED
    assert len(first.labels) == 150
    resumed = SparseSpectral(W, 3).solve(checkpoint=path, callback=seen.append)
    assert seen[0].iteration == 5
    assert_same_run(resumed, SparseSpectral(W, 3).solve())


def test_kill_9_at_any_moment(tmp_path):
    expected = SparseSpectral(W, 3).solve(preset="paper")
    path = tmp_path / "run.npz"
    script = (
        "import sys; from tests.toys import blob_graph;"
        "from admmkit.problems import SparseSpectral;"
        "SparseSpectral(blob_graph()[0], 3).solve(preset='paper', checkpoint=sys.argv[1],"
        " checkpoint_every=0, callback=lambda step: print(flush=True))"
    )
    for delay in (0.0005, 0.002, 0.007):  # a run that saves at every step is mostly saving
        command = [sys.executable, "-c", script, path]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as child:
            assert all(child.stdout.readline() for _ in range(3))
            time.sleep(delay)
            child.send_signal(signal.SIGKILL)
    seen = []
    resumed = SparseSpectral(W, 3).solve(preset="paper", checkpoint=path, callback=seen.append)
    assert len(seen) <= expected.n_iter - 6
    assert_same_run(resumed, expected)
    assert os.listdir(tmp_path) == ["run.npz"]


def test_a_failed_write_leaves_the_old_file_and_the_result(tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    Regression(L1(1.0)).solve(checkpoint=path, max_iter=3)
    before = path.read_bytes()

    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("No space left")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.warns(UserWarning, match="Could not save.*No space") as caught:
        result = Regression(L1(1.0)).solve(checkpoint=path, checkpoint_every=0)
    assert ["goes on" in str(warning.message) for warning in caught] == [True, False]
    assert_same_run(result, Regression(L1(1.0)).solve())
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == ["run.npz"]


def test_saving_resumes_when_a_lost_folder_is_back(tmp_path):
    folder = tmp_path / "mount"
    folder.mkdir()
    moves = {2: (folder, tmp_path / "gone"), 5: (tmp_path / "gone", folder)}

    def move(step):
        if step.iteration in moves:
            os.rename(*moves[step.iteration])

    options, seen = {"checkpoint": folder / "run", "checkpoint_every": 0}, []
    with pytest.warns(UserWarning, match="iteration 2 .*no folder"):
        assert Regression(L1(1.0)).solve(callback=move, **options).converged
    assert Regression(L1(1.0)).solve(callback=seen.append, **options).converged
    assert seen == []


class TestRefusals:
    def refused(self, path, problem, words, **options):
        before = path.read_bytes()
        with pytest.raises(ValueError, match=words):
            problem.solve(checkpoint=path, **options)
        return path.read_bytes() == before

    @pytest.mark.parametrize(
        ("first", "second", "options"),
        [
            (Denoise(SIGNAL, 0.5), Denoise(SIGNAL, 0.6), {}),
            (Denoise(SIGNAL, 0.5), Denoise(SIGNAL[::-1], 0.5), {}),
            (Denoise(SIGNAL, 0.5), Denoise(SIGNAL[1:], 0.5), {}),
            (Denoise(SIGNAL, 0.5), Denoise(SIGNAL, 0.5), {"momentum": False}),
            (Denoise(SIGNAL, 0.5), SparseSpectral(W, 3), {}),
            (SparseSpectral(W, 3), SparseSpectral(W, 4), {}),
            (SparseSpectral(W, 3), SparseSpectral(W, 3, beta=0.001), {}),
            (SparseSpectral(W, 3), SparseSpectral(W[::-1, ::-1], 3), {}),
            (SparseSpectral(W, 3), SparseSpectral(W, 3), {"method": "pg"}),
        ],
    )
    def test_another_problem(self, tmp_path, first, second, options):
        first.solve(checkpoint=tmp_path / "run", max_iter=2)
        assert self.refused(tmp_path / "run", second, "another problem", **options)

    @pytest.mark.parametrize("damage", ["empty", "text", "cut", "flipped"])
    def test_damage(self, tmp_path, damage):
        path, problem = tmp_path / "run", Denoise(SIGNAL, 0.5)
        x = problem.solve(checkpoint=path, max_iter=2).x.tobytes()
        data = path.read_bytes()
        flipped = data.replace(x, bytes([x[0] ^ 1]) + x[1:])
        path.write_bytes(
            {"empty": b"", "text": b"a,b", "cut": data[:-40], "flipped": flipped}[damage]
        )
        assert self.refused(path, problem, "damaged")

    def test_a_result_a_pickle_and_a_newer_format(self, tmp_path):
        path, problem = tmp_path / "run.npz", Denoise(SIGNAL, 0.5)
        problem.solve().save(path)
        assert self.refused(path, problem, "result, not a checkpoint")
        np.savez(path, header=np.array([{}], dtype=object))
        assert self.refused(path, problem, "damaged")
        header = json.dumps({"admmkit": "checkpoint", "version": 99, "content": {}})
        np.savez(path, header=np.frombuffer(header.encode(), np.uint8))
        assert self.refused(path, problem, "version 99")

    def test_a_folder_that_is_not_there(self, tmp_path):
        with pytest.raises(ValueError, match="no folder"):
            Denoise(SIGNAL, 0.5).solve(checkpoint=tmp_path / "missing" / "run")


@pytest.mark.parametrize("problem", [SparseSpectral(W, 3), Denoise(SIGNAL, 0.5)])
def test_a_result_comes_back_whole(tmp_path, problem):
    result = problem.solve(monitors=[MonotoneLagrangian("record")])
    result.save(tmp_path / "result")
    np.testing.assert_equal(vars(Result.load(tmp_path / "result")), vars(result))
