"""The sets and the penalties of whole rows, against enumeration and their optimality conditions."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from admmkit.penalties import (
    L1,
    MCP,
    Ball,
    Box,
    Cardinality,
    GroupL1,
    Max,
    OneOf,
    RowNorms,
    Semidefinite,
    Simplex,
    SingularValues,
)

#: Quarters, so that ties are common.
VECTORS = st.lists(st.integers(-12, 12), min_size=1, max_size=6).map(lambda v: np.array(v) / 4)
SIZES = st.floats(0.05, 8)
RNG = np.random.default_rng(0)


def supports(n, sizes):
    return (np.isin(range(n), s) for k in sizes for s in itertools.combinations(range(n), k))


def nearest_in_simplex(v, total):
    faces = [s * (v + (total - v[s].sum()) / s.sum()) for s in supports(len(v), range(1, 7))]
    return min((p for p in faces if p.min() >= 0), key=lambda p: norm(p - v))


@given(v=VECTORS, size=SIZES)
def test_the_convex_ones_against_every_face(v, size):
    nearest = nearest_in_simplex(v, size)
    assert_allclose(Simplex(size).prox(v, 1.0), nearest, atol=1e-12)
    assert_allclose(Simplex(size).prox([v, v[::-1]], 1.0), [nearest, nearest[::-1]], atol=1e-12)
    assert_allclose(Max(size / 2).prox(v, 2.0), v - nearest, atol=1e-12)  # Moreau's identity
    assert Max(size).value(v) == size * v.max()
    inside = v if norm(v, 1) <= size else np.sign(v) * nearest_in_simplex(abs(v), size)
    assert_allclose(Ball(size, 1).prox(v, 1.0), inside, atol=1e-12)
    assert_allclose(Ball(size).prox(v, 1.0), v * size / max(norm(v), size), atol=1e-12)
    assert_allclose(Ball(size, math.inf).prox(v, 1.0), np.clip(v, -size, size), atol=1e-12)
    for order in (1, 2, math.inf):
        assert (Ball(size, order).value(v) == 0) == (norm(v, order) <= size * (1 + 1e-13))


@given(v=VECTORS, count=st.integers(0, 7), values=VECTORS)
def test_the_discrete_ones_against_enumeration(v, count, values):
    kept = Cardinality(count).prox(v, 1.0)
    assert np.count_nonzero(kept) <= count
    least = min(norm(v[~s]) for s in supports(len(v), range(count + 1)))
    assert norm(kept - v) == pytest.approx(least)
    assert (Cardinality(count).value(v) == 0) == (np.count_nonzero(v) <= count)
    rounded = OneOf(values).prox(v, 1.0)
    assert_array_equal(abs(rounded - v), abs(v[:, None] - values).min(axis=1))
    assert np.isin(rounded, values).all()
    assert (OneOf(values).value(v) == 0) == np.isin(v, values).all()


SETS = [Simplex(2), Ball(2), Ball(2, 1), Ball(2, math.inf), Ball(0), Cardinality(3), Semidefinite()]


@pytest.mark.parametrize("penalty", [*SETS, OneOf([0, 3]), RowNorms(Box(1, 1))], ids=repr)
@pytest.mark.parametrize("scale", [1e-20, 1, 1e24])
def test_a_projection_is_inside_at_any_scale_and_nan_goes_through(penalty, scale):
    Z = scale * RNG.standard_normal((40, 40))
    assert penalty.value(penalty.prox(Z, 1.0)) == 0
    Z[3, 4] = np.nan
    assert np.isnan(penalty.prox(Z, 1.0)).any()


def test_a_long_vector_meets_the_simplex():
    v = 1e-6 * RNG.standard_normal(1_000_000)
    p = Simplex(0.1).prox(v, 1.0)
    assert Simplex(0.1).value(p) == 0
    assert np.ptp((v - p)[p > 0]) < 1e-16 < (v - p)[p > 0].min() - v[p == 0].max()


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_semidefinite_splits_a_matrix_into_orthogonal_cones(imaginary):
    Z = RNG.standard_normal((6, 6)) + imaginary * RNG.standard_normal((6, 6))
    P, S = Semidefinite().prox(Z, 1.0), (Z + Z.conj().T) / 2
    assert min(np.linalg.eigvalsh(P)[0], np.linalg.eigvalsh(P - S)[0]) > -1e-13
    assert abs(np.vdot(P, P - S)) < 1e-12
    assert Semidefinite().value(S) == Semidefinite().value([[1, 1], [0, 1]]) == math.inf


def test_penalties_of_sizes():
    Z = RNG.standard_normal((5, 3))
    lengths, (U, s, Vt) = norm(Z, axis=1), np.linalg.svd(Z, full_matrices=False)
    assert_allclose(RowNorms(L1(1.5)).prox(Z, 1.0), GroupL1(1.5).prox(Z, 1.0))
    assert RowNorms(MCP(1.0)).value(Z) == pytest.approx(MCP(1.0).value(lengths))
    kept = lengths >= np.sort(lengths)[-2]
    assert_allclose(RowNorms(Cardinality(2)).prox(Z, 1.0), Z * kept[:, None])
    assert_array_equal(RowNorms(Box(1, 1)).prox([[0, 0], [0, -3]], 1.0), [[1, 0], [0, -1]])
    assert_allclose(SingularValues(Cardinality(2)).prox(Z, 1.0), U[:, :2] * s[:2] @ Vt[:2])
    for beta in (1.0, 100.0):  # the conjugate of the spectral norm is the nuclear norm's ball
        dual = SingularValues(Ball(beta, 1)).prox(Z, 1.0)
        assert_allclose(SingularValues(Max(beta)).prox(Z, 1.0), Z - dual, atol=1e-12)
    with pytest.raises(ValueError, match="length of a row negative"):
        RowNorms(OneOf([-0.1, 50])).prox(Z, 1.0)


@pytest.mark.parametrize("outer", [RowNorms, SingularValues])
def test_a_penalty_that_keeps_sizes_from_zero_is_not_convex(outer):
    assert [outer(g).weak_convexity for g in (Box(0, 1), Max(1), MCP(1, 2))] == [0, 0, 0.5]
    assert {outer(g).weak_convexity for g in (Box(1, 2), Simplex(), Cardinality(1))} == {math.inf}


def test_complex_entries_keep_their_phase_or_are_refused():
    z = np.array([3 + 4j, 1j, 0])
    assert_allclose(Ball(2, 1).prox(z, 1.0), [1.2 + 1.6j, 0, 0])
    assert_allclose(Cardinality(1).prox(z, 1.0), [3 + 4j, 0, 0])
    assert_allclose(RowNorms(L1(1.0)).prox(z, 1.0), L1(1.0).prox(z, 1.0))
    for penalty in (Simplex(), Max(1), OneOf([1, 2])):
        with pytest.raises(ValueError, match="complex"):
            penalty.prox(z, 1.0)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Simplex(-1), "total"),
        (lambda: Ball(1, norm=3), "norm must be"),
        (lambda: Ball(np.nan), "radius"),
        (lambda: Cardinality(1.5), "count"),
        (lambda: OneOf([]), "some numbers"),
        (lambda: OneOf([0, np.nan]), "NaN"),
        (lambda: RowNorms(L1), "value and prox"),
        (lambda: Semidefinite().prox(np.ones((2, 3)), 1.0), "square"),
    ],
)
def test_bad_arguments_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()
