"""The files of every released format version still open.

``python -m tests.test_stored_files`` writes those of a new version into tests/stored.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from admmkit import Result, Status
from admmkit.engine.storage import VERSION
from admmkit.penalties import L1
from admmkit.problems import CompressedModes, SparseSpectral
from tests import reference
from tests.toys import Denoise

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
STORED = Path(__file__).parent / "stored"
VERSIONS = range(1, VERSION + 1)

# No random numbers, whose streams may change between releases of NumPy.
PLACES = np.repeat([0.0, 2.0, 4.0], 8) + 0.6 * np.sin(np.arange(24))
W = np.exp(-(np.subtract.outer(PLACES, PLACES) ** 2))
SPECTRAL = SparseSpectral(W, 3, beta=0.02, sigma=0.05)
MODES = CompressedModes(
    np.diag(np.arange(8.0)) - np.eye(8, k=1) - np.eye(8, k=-1), 2, penalty=L1(0.2)
)
RUNS = {
    "generic": (Denoise(np.sin(np.arange(10)), 0.5), {}),
    "orthogonal": (MODES, {"tol": 1e-6}),
    "admm": (SPECTRAL, {"method": "admm", "tol": 1e-6}),
    "pg": (SPECTRAL, {"method": "pg", "tol": 1e-6}),
    "sampled": (SPECTRAL, {"method": "sampled", "tol": 1e-4}),
    "paper": (SPECTRAL, {"preset": "paper"}),
}


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_carries_on(tmp_path, version, name):
    (problem, options), steps = RUNS[name], []
    path = shutil.copy(STORED / f"v{version}-checkpoint-{name}.npz", tmp_path)
    resumed = problem.solve(checkpoint=path, callback=steps.append, **options)
    unbroken = problem.solve(**options)
    assert (steps[0].iteration, resumed.status) == (4, unbroken.status)
    assert resumed.objective == pytest.approx(unbroken.objective, rel=1e-5)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_result_opens_whole(version):
    result, L = Result.load(STORED / f"v{version}-result.npz"), reference.laplacian(W)
    assert (result.status, result.method, result.approximate) == (Status.CONVERGED, "admm", False)
    assert result.labels.tolist() == [0] * 8 + [1] * 8 + [2] * 8
    assert result.objective == pytest.approx(reference.objective(L, result.embedding, 0.02, 0.05))
    np.testing.assert_allclose(result.eigenvalues, np.linalg.eigvalsh(L)[:4], atol=1e-9)
    assert {len(column) for column in result.history.values()} == {result.n_iter}
    assert result.history["stationarity"][-1] == result.stationarity <= result.tol
    assert "momentum was used" in str(result.assumptions)


if __name__ == "__main__":
    if any(STORED.glob(f"v{VERSION}-*")):
        raise SystemExit(f"Version {VERSION} has its files, which must never change.")
    for name, (problem, options) in RUNS.items():
        problem.solve(
            checkpoint=STORED / f"v{VERSION}-checkpoint-{name}.npz", max_iter=3, **options
        )
    SPECTRAL.solve(method="admm").save(STORED / f"v{VERSION}-result.npz")
