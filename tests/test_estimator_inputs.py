"""Awkward tables and graphs, as users bring them to the estimator."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs

from admmkit.estimators import SparseSpectralClustering
from admmkit.graphs import gaussian_graph
from admmkit.metrics import clustering_accuracy

X, Y = make_blobs(90, centers=5 * np.eye(3, 4) - 1, random_state=2)
CLIQUES = np.kron(np.eye(3), np.ones((5, 5)))
each_affinity = pytest.mark.parametrize("affinity", ["auto", "nearest_neighbors", "rbf"])


def labels(rows, k=3, **options):
    return SparseSpectralClustering(k, **options).fit_predict(rows).tolist()


@each_affinity
def test_repeated_rows_get_the_clusters_of_the_distinct_rows(affinity):
    model = SparseSpectralClustering(3, affinity=affinity).fit(np.repeat(X, 5, axis=0))
    assert model.labels_.tolist() == np.repeat(labels(X, affinity=affinity), 5).tolist()
    assert model.affinity_matrix_.shape == (450, 450)
    assert len(model.embedding_) == len(model.confidence_) == 450


def test_a_survey_of_small_integers():
    rng, y = np.random.default_rng(0), np.arange(900) % 3
    means = np.array([[1.5, 4.5, 3, 1.5], [4.5, 1.5, 3, 3], [3, 4.5, 1.5, 4.5]])
    answers = np.clip(np.round(means[y] + 0.6 * rng.normal(size=(900, 4))), 1, 5).astype(np.uint8)
    found = labels(answers)
    assert clustering_accuracy(y, found) > 0.97
    assert len(np.unique(np.c_[answers, found], axis=0)) == len(np.unique(answers, axis=0))


@each_affinity
def test_units_offsets_and_constant_columns_change_nothing(affinity):
    expected = labels(X, affinity=affinity)
    assert clustering_accuracy(Y, expected) > 0.9
    for rows in (X * 1e6, X * 1e-6, X + 1e6, np.c_[X, np.full(90, 7.0)]):
        assert labels(rows, affinity=affinity) == expected


def test_any_container_gives_the_result_of_float64():
    rows = np.round(4 * X)
    frozen = rows.copy()
    frozen.flags.writeable = False
    forms = [frozen, rows.tolist(), rows.astype(int), np.asfortranarray(rows, np.float32)]
    for form in [*forms, sparse.lil_matrix(rows), sparse.coo_array(rows)]:
        assert labels(form) == labels(rows)


def test_sparse_counts_with_an_empty_document():
    rng, y = np.random.default_rng(0), np.arange(120) % 3
    counts = rng.poisson(rng.gamma(0.2, size=(3, 400))[y] * rng.uniform(0.2, 2, size=(120, 1)))
    counts[0] = 0
    model = SparseSpectralClustering(3).fit(sparse.csr_array(counts[:90]))
    assert np.isfinite(model.embedding_).all()
    assert clustering_accuracy(y, np.append(model.labels_, model.predict(counts[90:]))) > 0.95
    dense_model = SparseSpectralClustering(3).fit(counts[:90])
    # The empty document is equally far from all, so rounding places it, and that sets the numbers.
    assert clustering_accuracy(dense_model.labels_[1:], model.labels_[1:]) == 1
    new = sparse.csr_array(counts[90:])
    assert clustering_accuracy(dense_model.predict(new), model.predict(new)) == 1


def test_far_outliers_use_up_no_cluster():
    rows = np.vstack([X, [[300, 0, 0, 0], [301, 0, 0, 0], [0, -500, 0, 0]]])
    assert clustering_accuracy(Y, labels(rows)[:90]) > 0.9


@each_affinity
def test_the_smallest_cases_have_the_obvious_answer(affinity):
    assert labels(X[Y == 0], 1, affinity=affinity) == [0] * 30
    assert labels(X[:5], 5, affinity=affinity) == [0, 1, 2, 3, 4]
    assert labels([[0], [1]], 2, affinity=affinity) == [0, 1]
    assert labels([[0], [1], [0], [1]], "auto", affinity=affinity) == [0, 1, 0, 1]
    assert labels([[0], [1], [2], [20], [21], [22]], 2, affinity=affinity) == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (np.ones((20, 3)), {}, "All rows of X are equal"),
        (np.empty((0, 3)), {}, "0 sample"),
        (np.tile(X[:2], (9, 1)), {}, "n_clusters=3 is more than the 2 distinct rows"),
        (np.where(X[5, 1] == X, np.nan, X), {}, "NaN at row 5, column 1"),
        (1e6 * X, {"affinity": "rbf", "gamma": 1.0}, "gamma=1 empties the graph"),
        (X, {"affinity": "rbf", "memory": "1kB"}, "needs about"),
        (X, {"affinity": "laplacian", "memory": "1kB"}, "needs about"),
        (X, {"affinity": "precomputed"}, "square"),
        (X, {"affinity": "precomputed_nearest_neighbors"}, "square"),
        (X, {"affinity": "linear", "tau": "auto"}, "negative"),
        (CLIQUES - np.eye(15, k=9), {"affinity": "precomputed"}, "row 0, column 9"),
    ],
)
def test_refusals_name_the_cause(rows, options, message):
    with pytest.raises(ValueError, match=message):
        labels(rows, **options)


@pytest.mark.parametrize(
    "name",
    ["n_clusters", "affinity", "n_neighbors", "beta", "tau", "assign_labels", "method", "tol"],
)
def test_a_bad_parameter_is_named(name):
    with pytest.raises(ValueError, match=f"{name} must be"):
        SparseSpectralClustering(**{name: -1}).fit(X)


@pytest.mark.parametrize("k", [3, "auto"])
def test_precomputed_cliques(k):
    assert labels(CLIQUES > 0, k, affinity="precomputed") == np.repeat(range(3), 5).tolist()


@pytest.mark.parametrize(
    ("W", "k", "message"),
    [
        (CLIQUES, 2, "3 connected components"),
        (np.pad(CLIQUES, (0, 1)), 3, "no edge: 15"),
        (CLIQUES + 0.1 * np.eye(15, k=7), 3, "not symmetric"),
        (cdist(X, X), 3, "looks like distances"),
    ],
)
def test_the_warnings_on_graphs_reach_the_user_once(W, k, message):
    with pytest.warns(UserWarning, match=".") as caught:
        labels(W, k, affinity="precomputed")
    assert sum(message in str(warning.message) for warning in caught) == 1


def test_a_wide_gaussian_graph_is_not_taken_for_distances():
    noise = np.random.default_rng(0).normal(size=(5, 4))
    model = SparseSpectralClustering(2, affinity="rbf").fit(noise)  # a warning would be an error
    np.testing.assert_array_equal(model.affinity_matrix_, gaussian_graph(noise))


@each_affinity
def test_a_zero_row_gives_no_nan(affinity):
    model = SparseSpectralClustering(3, affinity=affinity).fit(np.vstack([X, np.zeros(4)]))
    assert np.isfinite(np.c_[model.embedding_, model.confidence_]).all()
    assert clustering_accuracy(Y, model.labels_[:90]) > 0.95


@pytest.mark.parametrize("options", [{"method": "admm", "memory": "9MB"}, {"memory": "100kB"}])
def test_a_solve_that_cannot_fit_is_refused_before_the_graph_is_built(monkeypatch, options):
    monkeypatch.delattr("admmkit.estimators.clustering.settle")
    rows = np.random.default_rng(0).standard_normal((2000, 3))
    with pytest.raises(ValueError, match="on 2,000 nodes with 3 clusters needs about"):
        SparseSpectralClustering(3, **options).fit(rows)
