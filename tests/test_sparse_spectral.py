import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import make_blobs, make_circles, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_distances
from sklearn.metrics.pairwise import rbf_kernel

from admmkit import Status
from admmkit.metrics import clustering_accuracy
from admmkit.penalties import SmoothL1
from admmkit.problems import SparseSpectral
from admmkit.schedules import Constant, Geometric
from tests import reference
from tests.toys import blob_graph, knn

W, Y = blob_graph()
L = reference.laplacian(W)
GAUSSIAN = rbf_kernel(np.random.default_rng(0).standard_normal((90, 3)), gamma=1.0)


def distance(U, V):
    return np.linalg.norm(U @ U.T - V @ V.T)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
class TestPaper:
    @pytest.mark.parametrize(
        ("affinity", "k", "beta", "sigma"),
        [
            (W, 3, 0.01, 0.01),
            (W, 5, 1e-4, 0.01),
            (W, 3, 0.003, 1.0),
            (GAUSSIAN, 4, 0.01, 0.01),
            (blob_graph(350, 6)[0], 6, 0.01, 0.01),
        ],
    )
    def test_the_preset_is_algorithm_1(self, affinity, k, beta, sigma):
        U, lagrangians = reference.algorithm_1(reference.laplacian(affinity), k, beta, sigma)
        result = SparseSpectral(affinity, k, beta=beta, sigma=sigma).solve(preset="paper")
        assert result.n_iter == len(lagrangians)
        assert distance(result.embedding, U) < 1e-7
        np.testing.assert_allclose(result.history["lagrangian"], lagrangians, rtol=1e-8)
        assert (np.diff(result.history["lagrangian"]) <= 1e-13).all()

    def test_the_preset_with_pg_is_ssc_pg(self):
        U, count = reference.proximal_gradient(L, 3, 0.003, 0.1)
        result = SparseSpectral(W, 3, beta=0.003, sigma=0.1).solve(method="pg", preset="paper")
        assert abs(result.n_iter - count) <= 1
        assert distance(result.embedding, U) < 1e-6

    def test_the_papers_test_passes_short_of_a_stationary_point(self):
        problem = SparseSpectral(W, 3, beta=0.01, sigma=0.01)
        with pytest.warns(ConvergenceWarning, match="stopping test passed"):
            result = problem.solve(preset="paper")
        assert result.status is Status.STALLED
        assert result.stationarity == pytest.approx(reference.stationarity(L, result.x, 0.01, 0.01))
        assert result.stationarity > 0.05
        assert problem.solve().objective < result.objective

    def test_a_changing_mu_without_the_preset_still_descends(self):
        result = SparseSpectral(W, 3).solve(schedule=Geometric(), momentum=False)
        assert result.status is Status.STALLED
        assert (np.diff(result.history["lagrangian"]) <= 1e-13).all()


@pytest.mark.parametrize("method", ["admm", "pg"])
@given(n=st.integers(40, 200), k=st.integers(2, 6), seed=st.integers(0, 100))
def test_the_default_reaches_a_true_certificate(method, n, k, seed):
    affinity = blob_graph(n, k, spread=5, seed=seed)[0]
    problem, laplacian = SparseSpectral(affinity, k), reference.laplacian(affinity)
    result = problem.solve(method=method)
    U, beta, sigma = result.embedding, problem.penalty.beta, problem.penalty.sigma
    assert beta == pytest.approx(min(0.3 * np.linalg.eigvalsh(laplacian)[k], 0.03) * k / n)
    assert result.converged
    assert result.n_iter <= 400
    np.testing.assert_allclose(U.T @ U, np.eye(k), atol=1e-12)
    assert reference.stationarity(laplacian, U, beta, sigma) == pytest.approx(result.stationarity)
    assert result.objective == pytest.approx(reference.objective(laplacian, U, beta, sigma))
    mu, lagrangian = result.history["mu"], result.history["lagrangian"]
    assert (np.diff(mu) >= 0).all()
    assert (np.diff(lagrangian)[np.diff(mu) == 0] <= 1e-13).all()


def test_all_exact_paths_agree_to_a_tight_tolerance():
    class Uncompiled(SmoothL1):
        def value(self, z):
            return reference.huber(z, self.beta, self.sigma)

    problem = SparseSpectral(W, 3, beta=0.001, sigma=0.2)
    generic = SparseSpectral(W, 3, penalty=Uncompiled(0.001, 0.2)).solve(tol=1e-8)
    for options in (
        {"method": "admm"},
        {"method": "pg"},
        {"momentum": False},
        {"schedule": Constant()},
    ):
        assert distance(problem.solve(tol=1e-8, **options).x, generic.x) < 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: make_moons(600, noise=0.06, random_state=seed),
        lambda seed: make_circles(600, noise=0.05, factor=0.5, random_state=seed),
    ],
)
def test_moons_and_rings_are_kept_whole(make, seed):
    X, y = make(seed)
    assert clustering_accuracy(y, SparseSpectral(knn(X), 2).solve().labels) == 1


def test_the_default_penalty_does_not_overrule_a_graph_whose_cuts_are_all_dear():
    X, y = make_blobs(400, 100, centers=6, cluster_std=2, center_box=(-1, 1), random_state=0)
    affinity = np.exp(-pairwise_distances(X, metric="sqeuclidean") / 400) - np.eye(400)
    ours, plain = (SparseSpectral(affinity, 6, beta=beta).solve().labels for beta in ("auto", 0))
    assert clustering_accuracy(y, ours) > clustering_accuracy(y, plain) - 0.03


def test_with_no_penalty_any_start_ends_at_the_eigenvectors():
    start = np.random.default_rng(0).standard_normal((150, 3))
    result = SparseSpectral(W, 3, beta=0, init=start).solve(tol=1e-8)
    assert distance(result.embedding, reference.top(-L, 3)) < 1e-6


def test_the_laplacian_is_the_papers_and_stays_sparse():
    ours = SparseSpectral(W, 3, tau=2.5).laplacian
    assert sparse.issparse(ours)
    np.testing.assert_allclose(ours.toarray(), reference.laplacian(W, 2.5), atol=1e-15)


@pytest.mark.parametrize("assign", ["kmeans", "discretize", "cluster_qr"])
def test_each_way_of_assigning_labels_finds_clear_blobs(assign):
    affinity, y = blob_graph(spread=1.0)
    result = SparseSpectral(affinity, 3, assign_labels=assign, n_init=3).solve()
    assert clustering_accuracy(y, result.labels) > 0.95


@pytest.mark.parametrize(("method", "squares"), [("admm", 1.3), ("pg", 0.2)])
def test_the_loop_has_no_dense_eigensolver_and_no_square_temporary(monkeypatch, method, squares):
    SparseSpectral(W, 3).solve(method=method)  # compile first
    problem = SparseSpectral(blob_graph(1500)[0], 3)
    problem.initial_point()
    for module in (np.linalg, scipy.linalg):
        monkeypatch.delattr(module, "eigh")
    tracemalloc.start()
    problem.solve(method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < squares * 8 * 1500**2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"beta": -1}, "beta"),
        ({"sigma": 0}, "sigma"),
        ({"tau": "mean"}, "tau"),
        ({"beta": 1, "penalty": SmoothL1(1, 1)}, "either penalty"),
        ({"init": np.ones((150, 2))}, "shape"),
        ({"init": np.ones((150, 3))}, "independent"),
        ({"assign_labels": "vote"}, "assign_labels"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        SparseSpectral(W, 3, **arguments)
