"""Offsets and units do not change what the low-rank models and their estimators find."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from admmkit import LowRankImputer, RobustLowRankPCA
from admmkit.penalties import L1
from admmkit.problems import MatrixCompletion, RobustPCA
from tests.planted import corrupted, incomplete, relative_error, video

SHAPE = (50, 40)
GROSS, CLEAN, ERRORS = corrupted(SHAPE, 3, 0.05)
GAPS, WHOLE = incomplete(SHAPE, 3, 0.6)
#: Patterns of offsets, and the most that each adds to the rank.
OFFSETS = {
    "constant": (1.0, 1),
    "by column": (np.random.default_rng(1).standard_normal(40), 1),
    "one column": (np.arange(40) == 7, 1),
    "by row": (np.random.default_rng(2).standard_normal((50, 1)), 2),
}
any_offset = {
    "pattern": st.sampled_from(list(OFFSETS)),
    "size": st.floats(3, 9).map(lambda p: 10**p),
}
units = st.sampled_from([1e-200, 1e-60, 1e-9, 1.0, 1e9, 1e60, 1e200])
few = settings(max_examples=10, deadline=None, derandomize=True)


def stored(M):
    return sparse.coo_array((M[~np.isnan(M)], (~np.isnan(M)).nonzero()), M.shape)


@few
@given(**any_offset, unit=units, gaps=st.booleans())
def test_robust_pca_is_the_same_with_any_offset_and_unit(pattern, size, unit, gaps):
    offset, added = size * OFFSETS[pattern][0], OFFSETS[pattern][1]
    seen = (np.random.default_rng(3).random(SHAPE) < 0.8) | (not gaps)
    result = RobustPCA(np.where(seen, unit * (GROSS + offset), np.nan)).solve()
    assert result.converged
    assert 4 <= result.rank <= 3 + added
    assert relative_error(result.low_rank / unit - offset, CLEAN) < 1e-5
    assert_array_equal(result.sparse != 0, seen & (ERRORS != 0))
    assert_allclose(result.sparse / unit, ERRORS * seen, atol=1e-3)


@few
@given(**any_offset, unit=units, form=st.sampled_from([np.asarray, stored]))
def test_completion_is_the_same_with_any_offset_and_unit(pattern, size, unit, form):
    offset, added = size * OFFSETS[pattern][0], OFFSETS[pattern][1]
    result = MatrixCompletion(form(unit * (GAPS + offset))).solve()
    assert result.converged
    assert 4 <= result.rank <= 3 + added
    assert relative_error(result.low_rank / unit - offset, WHOLE) < 1e-5


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize(
    ("model", "plant", "share"), [(RobustPCA, corrupted, 0.1), (MatrixCompletion, incomplete, 0.4)]
)
def test_a_large_noisy_matrix_is_fitted_as_well_with_offsets(model, plant, share, unit):
    M, L, *_ = plant((120, 100), 3, share, noise=0.1)
    offset, plain = np.geomspace(1, 1e6, 100), relative_error(model(M).solve().low_rank, L)
    for shift, rank in ((0, 3), (offset, 4)):
        result = model(unit * (M + shift)).solve()
        assert (result.converged, result.rank) == (True, rank)
        assert relative_error(result.low_rank / unit - shift, L) < 1.2 * plain


@pytest.mark.parametrize("noise", [0, 2])
def test_an_offset_does_not_put_a_lingering_object_into_the_background(noise):
    M, still, moving = video(60, 24, 32, side=6, noise=noise)
    result = RobustPCA(M + 1e6).solve()
    assert (result.converged, result.rank) == (True, 1)
    assert abs(result.low_rank - 1e6 - still).mean() < 0.5
    assert_array_equal(abs(result.sparse) > 20, moving)


def test_a_modest_offset_in_one_column_is_neither_an_error_nor_lost_in_the_gaps():
    offset = 15 * OFFSETS["one column"][0]
    assert relative_error(RobustPCA(GROSS + offset).solve().low_rank - offset, CLEAN) < 1e-5
    assert relative_error(MatrixCompletion(GAPS + offset).solve().low_rank - offset, WHOLE) < 1e-5


def test_means_that_come_from_positive_factors_add_nothing_to_the_rank():
    rng = np.random.default_rng(0)
    M = rng.random((80, 6)) @ rng.standard_normal((6, 60)) + 0.01 * rng.standard_normal((80, 60))
    assert RobustPCA(M).solve().rank == MatrixCompletion(M).solve().rank == 6


def test_one_row_that_is_far_off_is_an_error_and_no_offset():
    M = GROSS.copy()
    M[5] = 9999
    result = RobustPCA(M).solve()
    assert result.sparse[5].all()
    assert relative_error(np.delete(result.low_rank, 5, 0), np.delete(CLEAN, 5, 0)) < 1e-5


@cache
def scores_without_offsets():
    return RobustLowRankPCA().fit(GROSS[:40]).score_samples(GROSS[40:])


@settings(few, max_examples=6)
@given(pattern=st.sampled_from(list(OFFSETS)[:3]), size=any_offset["size"], unit=units)
def test_the_estimators_fit_new_rows_with_any_offset_and_unit(pattern, size, unit):
    offset = size * OFFSETS[pattern][0]
    M = unit * (GAPS + offset)
    filled = LowRankImputer().fit(M[:40]).transform(M[40:])
    assert relative_error(filled / unit - offset, WHOLE[40:]) < 1e-4
    M = unit * (GROSS + offset)
    pca = RobustLowRankPCA().fit(M[:40])
    cleaned = pca.inverse_transform(pca.transform(M[40:]))
    assert relative_error(cleaned / unit - offset, CLEAN[40:]) < 1e-4
    assert_allclose(pca.score_samples(M[40:]), scores_without_offsets(), rtol=0.2)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_weights_of_the_users_in_an_extreme_unit_are_refused(unit):
    with pytest.raises(ValueError, match="Rescale M and the weights"):
        RobustPCA(unit * GROSS, penalty=L1(0.2))
    with pytest.raises(ValueError, match="Rescale M and the weights"):
        MatrixCompletion(unit * GAPS, beta=unit)


@pytest.mark.parametrize(("model", "size"), [(RobustPCA, 10**7), (MatrixCompletion, 10**12)])
def test_a_huge_sparse_matrix_is_refused_with_the_budget(model, size):
    with pytest.raises(ValueError, match=r"needs about .* and the budget is"):
        model(sparse.coo_array(([1.0], ([0], [0])), (size, size)))
