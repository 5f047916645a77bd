"""Truncated factors, and the kernels on cells, beside plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from admmkit.kernels.cells import product_at, refit_rows
from admmkit.linalg.truncated import exact_factors, largest_remaining, triplets_above
from admmkit.penalties import L0, L1, MCP, GroupL1, SingularValues, SmoothL1, WeightedL1


def with_spectrum(values, shape=(220, 200), seed=0):
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.standard_normal((size, len(values))))[0] for size in shape)
    return (U * values) @ V.T, V.T


SPECTRA = {
    "a gap": [50, 40, 30, *np.linspace(0.5, 0, 197)],
    "copies": [20] * 30 + [0.01] * 100,
    "one barely above": [100, 1.001, *np.linspace(0.99, 0, 198)],
    "none above": np.linspace(0.7, 0, 200),
    "no gap": np.linspace(3, 0, 200),
    "zero": [0.0],
}
PENALTIES = [
    L1(1),
    MCP(1),
    L0(0.5),
    WeightedL1(1, np.linspace(0, 3, 200)),
    SmoothL1(1, 0.1),
    GroupL1(1),
]


@pytest.mark.parametrize("name", SPECTRA)
def test_the_prox_and_its_value_are_those_of_a_full_svd(name):
    Z = with_spectrum(np.array(SPECTRA[name]))[0]
    U, s, Vt = np.linalg.svd(Z, full_matrices=False)
    for inner in PENALTIES:
        shrunk, found = inner.prox(s, 1.0), SingularValues(inner).prox(Z, 1.0)
        assert_allclose(found, (U * shrunk) @ Vt, atol=1e-10)
        assert_allclose(SingularValues(inner).value(found), inner.value(shrunk), atol=1e-9)


def test_a_value_that_the_guess_hides_is_found():
    Z, Vt = with_spectrum(np.array([50, 40, 3, *np.linspace(0.1, 0, 197)]), (420, 400))
    # The guess is an invariant subspace, and so is the block without the third direction.
    found = triplets_above(Z, lambda rank: 1.0, np.delete(Vt, 2, axis=0)[:8])
    assert_allclose(found.s, [50, 40, 3])
    value, direction, sure = largest_remaining(Z, Vt[:2], 1.0)
    assert sure
    assert 1 < value <= 3 + 1e-12
    assert abs(direction @ Vt[2]) > 0.9
    assert largest_remaining(Z, Vt[:3], 1.0)[::2] == (pytest.approx(0.1, abs=0.02), True)


def test_a_rank_is_low_only_if_it_is_so_to_rounding():
    assert_allclose(exact_factors(with_spectrum(np.array([1, 1e-9]))[0]).s[:2], [1, 1e-9], 1e-5)
    assert exact_factors(with_spectrum(np.array([1] + [1e-9] * 150))[0]) is None


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 4), st.integers(0, 99))
def test_the_kernels_on_cells_agree_with_numpy(m, n, rank, seed):
    rng = np.random.default_rng(seed)
    A, B, ridge = rng.normal(size=(m, rank)), rng.normal(size=(n, rank)), 0.1 + rng.random(rank)
    M, seen = rng.normal(size=(m, n)), rng.random((m, n)) < 0.6
    assert_allclose(product_at(A, ridge, B.T, *seen.nonzero()), (A * ridge @ B.T)[seen])
    best = [
        np.linalg.solve(B[s].T @ B[s] + np.diag(ridge), B[s].T @ row[s])
        for row, s in zip(M, seen, strict=True)
    ]
    assert_allclose(refit_rows(sparse.csr_array(M * seen), A, B, ridge, 8), best, atol=1e-4)
