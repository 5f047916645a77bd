"""The convex relaxation, sparse PCA and compressed modes."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits, load_wine
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale
from sklearn.utils.estimator_checks import parametrize_with_checks

from admmkit import OrthogonalSparsePCA
from admmkit.linalg.fantope import project_fantope
from admmkit.penalties import MCP, GroupL1, NonNegative
from admmkit.problems import CompressedModes, ConvexSparseSpectral, SparsePCA
from tests import planted
from tests.planted import PUBLISHED_MODES, fantope_optimum, free_electron, spiked, supports
from tests.toys import blob_graph

WINE = scale(load_wine().data)


@pytest.mark.parametrize(("n", "k", "beta"), [(16, 2, 1e-3), (20, 3, 0.02), (24, 4, 0.1)])
def test_the_relaxation_reaches_the_optimum_of_cvxpy(n, k, beta):
    W = blob_graph(n, k)[0]
    result = ConvexSparseSpectral(W, k, beta=beta).solve()
    assert result.converged
    assert_allclose(result.objective, fantope_optimum(W, k, beta), rtol=1e-5)
    values = np.linalg.eigvalsh(result.x)
    distance = np.linalg.norm(values - (np.arange(n) >= n - k))
    assert_allclose(result.projector_distance, distance, atol=1e-12)


def test_the_relaxation_is_tight_on_cliques_and_without_a_penalty():
    result = ConvexSparseSpectral(np.kron(np.eye(3), np.ones((5, 5))), 3).solve()
    assert_array_equal(result.labels, np.repeat([0, 1, 2], 5))
    assert result.projector_distance < 1e-6
    problem = ConvexSparseSpectral(blob_graph(30)[0], 3, beta=0)
    assert_allclose(problem.solve().objective, np.linalg.eigvalsh(problem.laplacian)[:3].sum())


def test_the_relaxation_takes_a_penalty_that_has_no_weight():
    problem = ConvexSparseSpectral(np.kron(np.eye(2), np.ones((3, 3))) + 0.01, 2)
    problem.penalty = NonNegative()
    result = problem.solve()  # the projector on the two blocks has no negative entry
    assert result.converged
    assert_allclose(result.x, np.kron(np.eye(2), np.ones((3, 3))) / 3, atol=1e-4)


def test_warm_started_projections_reach_the_optimum_of_exact_ones(monkeypatch):
    problem = ConvexSparseSpectral(blob_graph(150)[0], 3)
    warm = problem.solve(tol=1e-4)
    monkeypatch.setattr("admmkit.problems.convex_sparse_spectral._FULL_EVERY", 1)
    exact = problem.solve(tol=1e-4)
    assert not np.array_equal(warm.x, exact.x)
    assert_allclose(warm.objective, exact.objective, rtol=1e-5)


@given(seed=st.integers(0, 1000), k=st.integers(1, 8), power=st.integers(-6, 6))
def test_the_fantope_projection_meets_its_optimality_condition(seed, k, power):
    M = 10.0**power * np.random.default_rng(seed).standard_normal((8, 8))
    M += M.T
    Q = project_fantope(M, k).point
    values = np.linalg.eigvalsh(Q)
    assert_allclose(values, values.clip(0, 1), atol=1e-12)
    assert_allclose(values.sum(), k)
    # No point of the Fantope lies further along M − Q, and the furthest is a top eigenspace.
    furthest = np.linalg.eigvalsh(M - Q)[-k:].sum()
    assert_allclose(np.vdot(M - Q, Q), furthest, atol=1e-12 * max(1, 10.0**power))


@pytest.mark.parametrize("X", [WINE, spiked(20, 300, 3, 5)[0]], ids=["tall", "wide"])
def test_sparse_pca_without_a_penalty_is_pca(X):
    ours, pca = OrthogonalSparsePCA(4, beta=0).fit(X), PCA(4, svd_solver="full").fit(X)
    for name in ("components_", "explained_variance_", "explained_variance_ratio_", "mean_"):
        assert_allclose(getattr(ours, name), getattr(pca, name), atol=1e-8)
    assert_allclose(ours.transform(X), pca.transform(X), atol=1e-8)
    assert_allclose(ours.inverse_transform(np.eye(4)), pca.inverse_transform(np.eye(4)), atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [(200, 100, 3, 10), (300, 40, 5, 4), (50, 3000, 3, 20, 15.0)])
def test_sparse_pca_recovers_a_planted_support(size, seed):
    X, U = spiked(*size, seed=seed)
    result = SparsePCA(X, size[2]).solve()
    assert result.converged
    assert supports(result.loadings) == supports(U)
    assert_allclose(result.components @ result.loadings, np.eye(size[2]), atol=1e-12)
    assert_allclose(result.explained_variance, np.var(X @ result.loadings, axis=0, ddof=1))


def test_a_covariance_gives_the_loadings_of_its_data():
    from_covariance = SparsePCA(np.cov(WINE.T), 4, covariance=True).solve()
    assert_allclose(from_covariance.loadings, SparsePCA(WINE + 100, 4).solve().loadings, atol=1e-4)


def test_a_larger_beta_trades_variance_for_zeros():
    results = [SparsePCA(WINE, 3, beta=beta).solve() for beta in (0, 0.1, 0.5, 1.2)]
    assert np.all(np.diff([np.count_nonzero(result.loadings) for result in results]) < 0)
    assert np.all(np.diff([result.explained_variance.sum() for result in results]) < 0)


def test_other_penalties_on_the_loadings():
    X, U = spiked(200, 40, 2, 5)
    rows = SparsePCA(X, 2, penalty=GroupL1(4.0)).solve().loadings
    assert_array_equal(rows.any(axis=1), U.any(axis=1))
    assert supports(SparsePCA(X, 2, penalty=MCP(4.0, 0.05)).solve().loadings) == supports(U)


def test_wide_data_never_form_their_covariance():
    X = spiked(20, 4000, 2, 20, 15.0)[0]
    SparsePCA(WINE, 2).solve()  # compiles
    tracemalloc.start()
    SparsePCA(X, 2).solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 20


@pytest.mark.parametrize(
    ("X", "k"),
    [(np.c_[WINE, np.full(178, 0.1)], 3), (WINE[:3], 5), (WINE[:, :1], 1), (np.c_[WINE, WINE], 4)],
    ids=["constant column", "more components than rows", "one feature", "repeated columns"],
)
def test_awkward_tables_give_orthonormal_loadings(X, k):
    result = SparsePCA(X, k).solve()
    assert result.converged
    assert_allclose(result.components @ result.loadings, np.eye(k), atol=1e-10)
    assert not result.loadings[np.ptp(X, axis=0) == 0].any()


def test_a_row_is_transformed_alike_in_any_batch():
    model = OrthogonalSparsePCA(3).fit(WINE)
    assert_allclose(model.transform(WINE[5:6])[0], model.transform(WINE)[5], atol=1e-12)


# The checks fit on independent features, whose sparse components are rightly single ones.
@pytest.mark.filterwarnings("ignore:The penalty is too strong")
@parametrize_with_checks([OrthogonalSparsePCA()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("seed", [None, 1, 2])
@pytest.mark.parametrize("n", PUBLISHED_MODES)
def test_compressed_modes_reach_the_published_objectives(n, seed):
    H = free_electron(n)
    init = None if seed is None else np.random.default_rng(seed).standard_normal((n, 4))
    result = CompressedModes(H, 4, beta=0.1, init=init).solve()
    U = result.modes
    assert result.converged
    assert_allclose(U.T @ U, np.eye(4), atol=1e-12)
    assert np.vdot(U, H @ U) + 0.1 * abs(U).sum() <= 1.001 * PUBLISHED_MODES[n]
    assert result.objective <= 1.001 * PUBLISHED_MODES[n]
    assert np.mean(U == 0) > 0.6


def test_compressed_modes_without_a_penalty_are_eigenvectors():
    n = 1600  # beyond the size for LAPACK
    diagonal = 1 + np.linspace(-1, 1, n) ** 2
    H = sparse.diags_array([-0.5, diagonal, -0.5], offsets=[-1, 0, 1], shape=(n, n))
    expected = scipy.linalg.eigvalsh_tridiagonal(diagonal, np.full(n - 1, -0.5))[:3]
    assert_allclose(CompressedModes(H, 3, beta=0).solve().energies, expected)


@pytest.mark.parametrize("shift", [0.0, -100.0, 1e4])
def test_compressed_modes_settle_one_in_each_well_whatever_the_zero_of_energy(shift):
    wells = -np.cos(2 * np.pi * 5 * (np.arange(100) - 10) / 100)
    result = CompressedModes(free_electron(100) + np.diag(wells + shift), 5).solve()
    assert result.converged
    assert sorted(result.modes.argmax(axis=0)) == [10, 30, 50, 70, 90]
    assert np.mean(result.modes == 0) > 0.7


def test_an_asymmetric_hamiltonian_is_averaged_with_a_warning():
    with pytest.warns(UserWarning, match="H is not symmetric"):
        assert_array_equal(CompressedModes([[1, 2], [0, 1]], 1).H, np.ones((2, 2)))


def test_a_shift_of_the_hamiltonian_changes_no_mode():
    H = sparse.csr_array(planted.free_electron(128))
    result = CompressedModes(H + 1e6 * sparse.eye_array(128), 4, beta=0.1).solve()
    assert result.converged
    assert result.objective - 4e6 == pytest.approx(1.885, rel=1e-3)
    assert (result.modes == 0).mean() > 0.6


@pytest.mark.parametrize(
    ("n", "k", "beta", "published"),
    [
        *[(128, 2, 0.15, 1.302), (128, 4, 0.05, 1.083), (128, 4, 0.25, 3.916)],
        *[(128, 6, 0.15, 3.909), (128, 8, 0.15, 5.214), (256, 4, 0.15, 3.44), (256, 8, 0.1, 4.98)],
        (500, 10, 0.05, 4.784),  # AManPG's
    ],
)
def test_the_modes_that_are_returned_have_the_published_objective(n, k, beta, published):
    H = planted.free_electron(n)
    result = CompressedModes(H, k, beta=beta).solve()
    U = result.modes
    assert np.vdot(U, H @ U) + beta * np.abs(U).sum() == pytest.approx(result.objective, rel=1e-12)
    assert (result.converged, result.objective) == (True, pytest.approx(published, rel=1e-3))
    assert_allclose(U.T @ U, np.eye(k), atol=1e-12)
    assert np.array_equal(result.basis == 0, result.z == 0)


def test_components_that_barely_overlap_converge_soon():
    assert SparsePCA(load_digits().data, 8).solve(max_iter=1500).converged


def test_modes_that_barely_touch_converge_to_a_tight_tolerance():
    assert CompressedModes(planted.free_electron(128), 12, beta=0.1).solve(tol=1e-6).converged


@pytest.mark.parametrize("unit", [1e3, 1e6])
def test_a_column_in_huge_units_leaves_the_other_components_sparse(unit):
    X = planted.spiked(200, 30, 2, 6, 5, 0)[0]
    X -= X.mean(axis=0)
    huge = np.random.default_rng(1).standard_normal(200)
    huge -= huge.mean()
    result = SparsePCA(np.c_[X, unit * huge], 3, beta=1).solve(max_iter=5000)
    rest = SparsePCA(X - np.outer(huge, huge @ X) / (huge @ huge), 2, beta=1).solve().loadings
    assert result.converged
    assert abs(result.loadings[-1, 0]) == pytest.approx(1, abs=1e-5)
    assert_array_equal(abs(result.loadings[:-1, 1:]) > 1e-5, rest != 0)
    assert_allclose(result.loadings[:-1, 1:], rest, atol=1e-3)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_extreme_units_give_the_components_of_unit_scale(scale):
    X = planted.spiked(50, 20, 2, 4, 5, 0)[0]
    plain, scaled = SparsePCA(X, 2).solve(), SparsePCA(scale * X, 2).solve()
    assert_allclose(scaled.loadings, plain.loadings, atol=1e-4)
    assert_allclose(scaled.explained_variance / scale**2, plain.explained_variance, rtol=1e-4)
    assert scaled.objective / scale**2 == pytest.approx(plain.objective)


@pytest.mark.parametrize("k", [1, 10**6])
def test_components_beyond_the_memory_are_refused(k):
    X = sparse.coo_array(([1.0, 2.0], ([0, 1], [0, 1])), shape=(10**7, 10**11 // k))
    with pytest.raises(ValueError, match=r"budget|more than"):
        SparsePCA(X, k)
    with pytest.raises(ValueError, match="budget"):
        CompressedModes(sparse.eye_array(10**6), 10**5)
