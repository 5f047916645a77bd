"""Sparse PCA takes what scikit-learn's PCA takes."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from sklearn.decomposition import PCA

from admmkit import OrthogonalSparsePCA


def counts(n, p):
    rng = np.random.default_rng(0)
    X = sparse.random_array((n, p), density=5 / p, rng=rng, format="lil")
    X[: n // 2, :5] = rng.poisson(4, (n // 2, 5))
    X[::3, 5:10] = rng.poisson(3, (len(range(0, n, 3)), 5))
    return X.tocsr()


@pytest.mark.parametrize("shape", [(60, 20), (400, 300), (200, 600)])
def test_a_sparse_matrix_gives_the_result_of_the_dense_one(shape):
    X = counts(*shape)
    model, dense = OrthogonalSparsePCA().fit(X), OrthogonalSparsePCA().fit(X.toarray())
    np.testing.assert_allclose(model.components_, dense.components_, atol=1e-3)
    np.testing.assert_allclose(model.adjusted_variance_ratio_, dense.adjusted_variance_ratio_, 1e-3)
    np.testing.assert_allclose(model.transform(X), model.transform(X.toarray()), atol=1e-10)


def test_a_large_sparse_matrix_is_never_made_dense():
    X = counts(3000, 5000)
    OrthogonalSparsePCA().fit(counts(60, 20))  # compiling takes memory too
    tracemalloc.start()
    model = OrthogonalSparsePCA().fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000 * 5000 / 5
    assert [np.flatnonzero(row).tolist() for row in model.components_] == [
        [0, 1, 2, 3, 4],
        [5, 6, 7, 8, 9],
    ]


def test_a_nan_in_a_sparse_matrix_is_named():
    X = counts(400, 300).tolil()
    X[7, 250] = np.nan
    with pytest.raises(ValueError, match=r"at \(7, 250\)"):
        OrthogonalSparsePCA().fit(X)


@pytest.mark.parametrize("shape", [(30, 5), (5, 12)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_no_number_of_components_is_all_of_them(shape, form):
    X = np.random.default_rng(0).normal(size=shape)
    plain = OrthogonalSparsePCA(None, beta=0).fit(form(X))
    expected = PCA().fit(X).explained_variance_
    np.testing.assert_allclose(plain.explained_variance_, expected, atol=1e-3)
    model = OrthogonalSparsePCA(None).fit(form(X))
    assert (model.n_components_, model.result_.converged) == (5, True)
    np.testing.assert_allclose(model.components_ @ model.components_.T, np.eye(5), atol=1e-6)
