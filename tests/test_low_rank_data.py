"""The low-rank models and their estimators on data as users have them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_wine
from sklearn.impute import KNNImputer
from sklearn.utils.estimator_checks import parametrize_with_checks

from admmkit import LowRankImputer, Result, RobustLowRankPCA
from admmkit.penalties import L1
from admmkit.problems import MatrixCompletion, RobustPCA
from tests.planted import corrupted, incomplete, offsets, ratings, relative_error, video

GAPS, WHOLE = incomplete((50, 40), 2, 0.4)
WINE = load_wine().data
HIDDEN = np.random.default_rng(0).random(WINE.shape) < 0.2


def stored(M):
    return sparse.coo_array((M[~np.isnan(M)], (~np.isnan(M)).nonzero()), M.shape)


def deviations(filled, rows=slice(None)):
    return np.sqrt(np.mean(((filled - WINE[rows]) / WINE.std(axis=0))[HIDDEN[rows]] ** 2))


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "lil", "dok"])
def test_the_stored_entries_are_the_seen_ones(form):
    M, L = GAPS.copy(), WHOLE.copy()
    M[3], L[3] = 0 * M[3], 0  # stored zeros
    result = MatrixCompletion(stored(M).asformat(form)).solve()
    assert (result.converged, result.rank) == (True, 2)
    assert relative_error(result.low_rank, L) < 1e-4
    assert_array_equal(result.completed, np.where(np.isnan(M), result.low_rank, M))


def test_sparse_and_dense_input_reach_one_optimum():
    M = incomplete((30, 20), 3, 0.5, noise=0.5)[0]
    results = (MatrixCompletion(f, rank_penalty=L1(2)).solve(tol=1e-7) for f in (M, stored(M)))
    assert_allclose(*(result.low_rank for result in results), atol=1e-4)


def test_sparse_input_never_becomes_dense():
    rng, n = np.random.default_rng(0), 3000
    a, (i, j) = rng.uniform(1, 2, n), np.divmod(rng.choice(n * n, 60_000, replace=False), n)
    M = sparse.coo_array((a[i] * a[j], (i, j)), (n, n))
    MatrixCompletion(stored(GAPS)).solve()  # compiles
    tracemalloc.start()
    result = MatrixCompletion(M).solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 3
    assert (result.converged, result.rank) == (True, 1)
    assert_allclose(result.predict(j, i), M.data, rtol=1e-4)


def test_factors_and_cells_outlast_a_save(tmp_path, monkeypatch):
    for M in (GAPS, stored(GAPS)):
        MatrixCompletion(M).solve().save(tmp_path / "result")
        result = Result.load(tmp_path / "result")
        U, s, Vt = result.factors
        assert_allclose(U.T @ U, np.eye(2), atol=1e-12)
        assert_allclose(U * s @ Vt, WHOLE, atol=1e-4)
        assert_allclose(result.predict([[0], [-1]], [2, 5]), WHOLE[[0, -1]][:, [2, 5]], atol=1e-4)
        assert_allclose(result.completed, WHOLE, atol=1e-4)
    for cell, words in (((50, 0), "rows has 50"), ((0, 0.5), "whole numbers")):
        with pytest.raises(ValueError, match=words):
            result.predict(*cell)
    monkeypatch.setattr("admmkit._memory.memory_budget", lambda memory: 1000)
    with pytest.raises(ValueError, match=r"dense low_rank needs .* Use result\.predict"):
        _ = result.low_rank


def test_doubtful_entries_are_named():
    with pytest.warns(UserWarning, match="use NaN"):
        MatrixCompletion(np.nan_to_num(GAPS))
    with pytest.warns(UserWarning, match="SciPy adds"):
        MatrixCompletion(sparse.coo_array(([1.0, 2.0], ([0, 0], [0, 0]))))
    with pytest.raises(ValueError, match=r"infinity at \(1, 0\)"):
        MatrixCompletion(sparse.csr_array([[1, 0], [np.inf, 1]]))


def test_pandas_missing_cells_are_unseen():
    frame = pd.DataFrame(GAPS).astype("Float64").rename(columns=str)
    assert frame.to_numpy()[np.isnan(GAPS)][0] is pd.NA
    for form in (frame, frame.astype(object)):
        assert relative_error(MatrixCompletion(form).solve().completed, WHOLE) < 1e-4
    assert relative_error(RobustPCA(frame).solve().low_rank, WHOLE) < 1e-4
    filled = LowRankImputer().set_output(transform="pandas").fit_transform(frame)
    assert list(filled) == list(frame)
    assert relative_error(filled.to_numpy(), WHOLE) < 1e-4


@pytest.mark.filterwarnings("ignore:.* with no entry seen")
def test_ratings_beat_offsets():
    i, j, v = ratings((500, 600))
    M = sparse.coo_array((v[2000:], (i[2000:], j[2000:])), (500, 600))
    cells, truth = (i[:2000], j[:2000]), v[:2000]
    error = np.linalg.norm(MatrixCompletion(M).solve().predict(*cells) - truth)
    assert error < min(np.linalg.norm(offsets(M, ridge)[cells] - truth) for ridge in (2, 4, 8))


@pytest.mark.filterwarnings("ignore:.* with no entry seen")
def test_few_ratings_keep_their_offsets():
    i, j, v = ratings((150, 200), seed=2)  # the mean alone makes a gap, and few can be held out
    M = sparse.coo_array((v[180:], (i[180:], j[180:])), (150, 200))
    cells, truth = (i[:180], j[:180]), v[:180]
    error = np.linalg.norm(MatrixCompletion(M).solve().predict(*cells) - truth)
    assert error < 1.03 * np.linalg.norm(offsets(M, 4)[cells] - truth)


def test_a_raw_table_is_completed_in_its_own_units():
    M = np.where(HIDDEN, np.nan, WINE)
    result = MatrixCompletion(M).solve()
    assert result.converged
    assert deviations(result.completed) < min(0.8, deviations(KNNImputer().fit_transform(M)))
    assert result.rank == np.linalg.matrix_rank(result.low_rank)


@pytest.mark.parametrize(
    ("shape", "rank", "seen", "noise", "error"),
    [((120, 100), 4, 0.7, 0.1, 0.03), ((60, 50), 3, 0.4, 0, 1e-5), ((300, 20), 2, 0.7, 0, 1e-5)],
)
def test_robust_pca_fills_gaps_in_spite_of_spikes(shape, rank, seen, noise, error):
    M, L, S = corrupted(shape, rank, 0.03, noise=noise)
    gaps = np.random.default_rng(9).random(shape) > seen
    result = RobustPCA(np.where(gaps, np.nan, M)).solve()
    assert (result.converged, result.rank) == (True, rank)
    assert relative_error(result.low_rank[gaps], L[gaps]) < error
    assert not result.sparse[gaps].any()
    assert relative_error(result.sparse, S * ~gaps) < error


@pytest.mark.parametrize("noise", [0, 2])
def test_a_still_background_has_rank_one(noise):
    M, still, moving = video(60, 24, 32, side=6, noise=noise)
    result = RobustPCA(M).solve()
    assert (result.converged, result.rank) == (True, 1)
    assert abs(result.low_rank - still).mean() < 0.5
    assert_array_equal(abs(result.sparse) > 20, moving)


def test_a_local_component_stays_where_errors_would_take_more_numbers():
    M, L, _ = corrupted((120, 100), 1, 0.05)
    block = np.outer(np.arange(120) < 40, np.arange(100) < 40)
    result = RobustPCA(M + block).solve()
    assert result.rank == 2
    assert relative_error(result.low_rank, L + block) < 1e-5


def test_the_imputer_fills_new_rows_each_by_itself():
    M, new = np.where(HIDDEN, np.nan, WINE), slice(1, None, 3)
    model = LowRankImputer().fit(np.delete(M, new, axis=0))
    filled = model.transform(M[new])
    assert deviations(filled, new) < 0.85
    assert_array_equal(filled[~HIDDEN[new]], WINE[new][~HIDDEN[new]])
    assert_array_equal(model.transform(M[new][:1]), filled[:1])
    assert_allclose(model.transform(np.full((1, 13), np.nan))[0], WINE.mean(axis=0), rtol=0.1)


def test_the_transformer_ignores_errors_in_new_rows():
    M, L, _ = corrupted((120, 40), 3, 0.1)
    frame = pd.DataFrame(M).rename(columns=str)
    model = RobustLowRankPCA().fit(frame[:80])
    assert relative_error(model.inverse_transform(model.transform(frame[80:])), L[80:]) < 1e-5
    assert list(model.feature_names_in_) == list(frame)
    assert len(model.get_feature_names_out()) == model.n_components_ == 3
    fewer = RobustLowRankPCA(2).fit(frame[:80])
    assert_allclose(fewer.transform(frame[80:]), model.transform(frame[80:])[:, :2])


def test_the_transformer_takes_gaps_in_any_row():
    M, L, _ = corrupted((120, 40), 3, 0.03)
    M[np.random.default_rng(1).random(M.shape) < 0.3], M[-1] = np.nan, np.nan
    model = RobustLowRankPCA().fit(M[:80])
    assert relative_error(model.low_rank_, L[:80]) < 1e-5
    cleaned = model.inverse_transform(model.transform(M[80:]))
    assert relative_error(cleaned[:-1], L[80:-1]) < 1e-5
    assert_allclose(cleaned[-1], L[:80].mean(axis=0), atol=1e-5)


def test_scores_are_mahalanobis_distances_and_low_for_any_odd_row():
    M, L, _ = corrupted((400, 30), 3, 0, noise=0.1)
    model, new = RobustLowRankPCA().fit(M[:300]), M[300:]
    centred, covariance = new - L[:300].mean(axis=0), np.cov(L[:300].T) + 0.01 * np.eye(30)
    squares = np.sum(centred * np.linalg.solve(covariance, centred.T).T, axis=1)
    assert_allclose(model.score_samples(new), -np.sqrt(squares / 30), rtol=0.1)
    spiked, shuffled, far = new[0] + 5 * (np.arange(30) == 4), new[1, ::-1], 30 * L[302]
    assert model.score_samples([spiked, shuffled, far]).max() < -3
    assert model.score_samples(np.where(np.arange(30) < 15, np.nan, new)).min() > -2


def test_the_imputer_gives_an_empty_row_the_column_means():
    M = GAPS + 50
    M[4] = np.nan
    model, means = LowRankImputer(), np.nanmean(M, axis=0)
    assert_allclose(model.fit_transform(M)[4], means)
    assert_allclose(model.transform(M[4:5])[0], means)


def test_the_imputer_keeps_its_fills_within_limits():
    free, gaps = LowRankImputer().fit_transform(GAPS), np.isnan(GAPS)
    highs = np.linspace(0.5, 2, 40)
    filled = LowRankImputer(min_value=0, max_value=highs).fit_transform(GAPS)
    assert free[gaps].min() < 0
    assert_array_equal(filled, np.where(gaps, free.clip(0, highs), GAPS))
    for limits, words in (
        ({"min_value": 1, "max_value": highs}, "in column 0 they are 1 and 0.5"),
        ({"max_value": [1, 2]}, "one for each of the 40 columns"),
        ({"min_value": np.nan}, "not NaN"),
    ):
        with pytest.raises(ValueError, match=words):
            LowRankImputer(**limits).fit(GAPS)


# The checks fit on noise, in which there is rightly no component.
@pytest.mark.filterwarnings("ignore:The penalty is too strong", "ignore:low_rank is all zero")
@parametrize_with_checks([LowRankImputer(), RobustLowRankPCA()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
