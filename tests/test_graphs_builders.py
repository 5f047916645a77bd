"""Each graph builder against a plain transcription of its formula, or an outside solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog, minimize
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from sklearn.linear_model import Lasso
from sklearn.preprocessing import normalize

from admmkit.graphs import gaussian_graph, l1_graph, neighbors_graph, ridge_graph
from admmkit.graphs.affinity.l1 import l1_coefficients
from admmkit.graphs.affinity.neighbors import local_dimension
from admmkit.graphs.rows.table import dense

BUILDERS = {
    "neighbors": neighbors_graph,
    "gaussian": gaussian_graph,
    "ridge": ridge_graph,
    "kernel ridge": lambda X: ridge_graph(X, kernel="rbf"),
    "l1": l1_graph,
    "l1 affine": lambda X: l1_graph(X, affine=True),
}
each_builder = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)


def table(n=40, d=5, seed=0):
    return np.random.default_rng(seed).normal(size=(n, d))


def plain_graph(squares, m, d):
    links = np.zeros_like(squares)
    squares = squares + np.diag(np.full(len(squares), np.inf))
    D = np.sqrt(np.sort(squares)[:, :m])
    dimension = 1 / np.median(np.log(D[:, -1:] / D[:, :-1]).mean(axis=1)) if m > 1 else 0
    cloudy = np.clip((dimension * (1 + min(dimension / d, 1)) - 14) / 6, 0, 1)
    for i, row in enumerate(squares):
        near = np.argsort(row)[:m]
        excess = row[near] - row[near[0]]
        weights = np.exp(-(3 - 2 * cloudy) * excess / (excess[-1] or 1))
        links[i, near] = weights / weights.sum()
    return np.sqrt(links * links.T) + (0.1 + 0.9 * cloudy) * (links + links.T) / 2


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 40), st.sampled_from([1, 3, 12, 150]), st.integers(1, 50), st.integers(0, 99))
def test_neighbors_graph_follows_its_formula(n, d, m, seed):
    X = table(n, d, seed)
    expected = plain_graph(cdist(X, X, "sqeuclidean"), min(m, n - 1), d)
    np.testing.assert_allclose(neighbors_graph(X, m).toarray(), expected, atol=1e-9)


@pytest.mark.parametrize("d", [1, 2, 5])
def test_the_local_dimension_is_that_of_the_surface(d):
    X = table(1000, d) @ np.linalg.qr(table(30, d))[0].T
    squares = np.sort(cdist(X, X, "sqeuclidean"))[:, 1:21]
    assert local_dimension(squares) == pytest.approx(d, rel=0.15)


@pytest.mark.parametrize(("kernel", "d"), [("linear", 8), ("linear", 60), ("rbf", 8)])
def test_ridge_graph_keeps_the_largest_scaled_coefficients(kernel, d):
    X = table(30, d)
    D = cdist(X, X)
    K = normalize(X) @ normalize(X).T if kernel == "linear" else np.exp(-0.5 * (D / D.mean()) ** 2)
    C = np.linalg.solve(K + 0.05 * np.eye(30), K)
    cosines = C / np.sqrt(np.outer(C.diagonal(), C.diagonal()))
    W = ridge_graph(X, 4, alpha=0.05, kernel=kernel)
    np.testing.assert_allclose(
        W.toarray(), plain_graph(2 - 2 * cosines, 4, np.linalg.matrix_rank(K)), atol=1e-8
    )


def test_gaussian_graph_follows_its_formula():
    X = table() + 1e6
    squares = cdist(X, X, "sqeuclidean")
    automatic = 1 / np.median(np.sort(squares)[:, 7])
    for gamma, used in ((0.3, 0.3), (None, automatic)):
        expected = np.exp(-used * squares) - np.eye(len(X))
        np.testing.assert_allclose(gaussian_graph(X, gamma), expected, atol=1e-9)


@pytest.mark.parametrize(("scale", "cause"), [(1e6, "empties"), (1e-6, "same weight")])
def test_a_useless_width_is_refused(scale, cause):
    with pytest.raises(ValueError, match=f"gamma=1 .*{cause}.*gamma=None"):
        gaussian_graph(scale * table(), gamma=1.0)


def lasso_threshold(X, alpha):
    G = X @ X.T
    return np.abs(G - np.diag(G.diagonal())).max(axis=1).min() / alpha


@pytest.mark.parametrize("d", [2, 6, 50])
def test_l1_coefficients_are_the_lasso_solutions(d):
    X = table(15, d)
    C, threshold = l1_coefficients(X, 20, False, False), lasso_threshold(X, 20)
    assert not C.diagonal().any()
    for j in range(15):
        lasso = Lasso(threshold / d, fit_intercept=False, tol=1e-12, max_iter=10**6)
        expected = lasso.fit(np.delete(X, j, axis=0).T, X[j]).coef_
        np.testing.assert_allclose(np.delete(C[j], j), expected, atol=1e-6)


@pytest.mark.parametrize("d", [2, 20])
def test_affine_l1_coefficients_match_a_general_solver(d):
    X = table(9, d)
    C, threshold = l1_coefficients(X, 20, False, True), lasso_threshold(X, 20)
    np.testing.assert_allclose(C.sum(axis=1), 1, atol=1e-6)
    signs = np.repeat([1.0, -1.0], 8)
    for j in range(9):
        both = np.tile(np.delete(X, j, axis=0), (2, 1)) * signs[:, None]
        best = minimize(
            lambda c, both=both, x=X[j]: np.sum((x - c @ both) ** 2) / 2 + threshold * c.sum(),
            np.eye(16)[0],
            bounds=[(0, None)] * 16,
            constraints={"type": "eq", "fun": lambda c: c @ signs - 1},
            tol=1e-12,
        )
        ours = np.sum((X[j] - C[j] @ X) ** 2) / 2 + threshold * np.abs(C[j]).sum()
        assert ours == pytest.approx(best.fun, rel=1e-5)


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("d", [3, 40])
def test_the_outlier_form_is_near_its_linear_program(affine, d):
    n = 16
    X = table(n, 3) @ table(3, d, seed=1) + 5 * (table(n, d, seed=2) > 1.7)
    C = l1_coefficients(X, 20, True, affine)
    weight = 20 / np.sort(np.abs(X).sum(axis=1))[-2]
    best = 0.0
    for j in range(n):
        A, b = np.hstack([np.delete(X, j, axis=0).T, np.eye(d) / weight]), X[j]
        if affine:
            A, b = np.vstack([A, np.repeat([1, 0], [n - 1, d])]), np.append(b, 1)
        best += linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]), b_eq=b).fun
    assert not C.diagonal().any()
    assert np.abs(C).sum() + weight * np.abs(X - C @ X).sum() == pytest.approx(best, rel=0.015)
    assert np.allclose(C.sum(axis=1), 1, atol=0.05) == affine


def test_l1_graph_separates_independent_subspaces():
    X = np.vstack([table(20, 3, seed) @ table(3, 30, seed + 9) for seed in range(3)])
    W = l1_graph(normalize(X), alpha=200)
    assert connected_components(W > 0.05)[1].tolist() == np.repeat(range(3), 20).tolist()


@each_builder
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_unit_makes_no_difference(build, scale):
    np.testing.assert_allclose(dense(build(scale * table())), dense(build(table())), atol=1e-6)


@each_builder
def test_sparse_input_gives_the_same_graph_and_is_left_alone(build):
    X = table(30, 120) * (table(30, 120, seed=1) > 0)
    given_as = sparse.csc_matrix(X)
    W = dense(build(given_as))
    np.testing.assert_allclose(W, dense(build(X)), atol=1e-6)
    np.testing.assert_array_equal(given_as.toarray(), X)
    np.testing.assert_array_equal(W, W.T)
    assert not W.diagonal().any()


@each_builder
def test_a_zero_row_and_a_constant_column_give_no_nan(build):
    X = table()
    X[:, 2] = X[7] = 0
    W = dense(build(X))
    assert np.isfinite(W).all()
    assert W.min() == 0 < W.max()


@pytest.mark.parametrize("build", [neighbors_graph, ridge_graph, l1_graph])
def test_copies_share_the_edges_of_their_row(build):
    X = table(20)
    which = np.concatenate([np.arange(20), np.random.default_rng(0).integers(20, size=60)])
    merge = np.eye(20)[which]
    np.testing.assert_allclose(merge.T @ build(X[which]) @ merge, dense(build(X)), atol=1e-12)


@each_builder
def test_bad_tables_are_refused_with_the_cause(build):
    with pytest.raises(ValueError, match="All rows of X are equal"):
        build(np.ones((9, 3)))
    for value, name in ((np.nan, "NaN"), (-np.inf, "infinity")):
        X = table()
        X[4, 2] = X[9, 0] = value
        for form in (X, sparse.csc_array(X)):
            with pytest.raises(ValueError, match=f"{name} at row 4, column 2"):
                build(form)


@pytest.mark.parametrize("build", [gaussian_graph, ridge_graph, l1_graph])
def test_work_beyond_the_budget_is_refused_with_the_estimate(build):
    with pytest.raises(ValueError, match=r"500 rows needs about .*B .*nearest-neighbour"):
        build(table(500), memory="10kB")


@pytest.mark.parametrize(
    ("build", "name", "value"),
    [
        (neighbors_graph, "n_neighbors", 0),
        (gaussian_graph, "gamma", -1),
        (ridge_graph, "alpha", 0),
        (ridge_graph, "kernel", "poly"),
        (l1_graph, "alpha", 1),
    ],
)
def test_bad_arguments_are_named(build, name, value):
    with pytest.raises(ValueError, match=f"{name} must"):
        build(table(), **{name: value})
