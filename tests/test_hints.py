"""What else the user knows: weights, links, a few labels, and views."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_digits, make_blobs

from admmkit import SparseSpectralClustering
from admmkit.metrics import clustering_accuracy

#: Four clouds at the corners of a square, so that two clusters could be its rows or its columns.
SQUARE, CORNER = make_blobs(240, centers=[[0, 0], [0, 6], [6, 0], [6, 6]], random_state=0)


def fit(X=SQUARE, k=2, **hints):
    return SparseSpectralClustering(k).fit(X, **hints)


def some_of(y, count):
    return np.where(np.arange(len(y)) < count, y, -1)


def test_a_weight_is_so_many_copies():
    weights = np.random.default_rng(0).integers(4, size=240)
    weighted, copied = fit(k=4, sample_weight=weights), fit(SQUARE.repeat(weights, axis=0), 4)
    np.testing.assert_array_equal(weighted.labels_, copied.predict(SQUARE))
    np.testing.assert_allclose(weighted.embedding_.repeat(weights, axis=0), copied.embedding_)


@pytest.mark.parametrize("side", [CORNER % 2, CORNER // 2])
def test_a_few_labels_pick_the_split_and_its_numbers(side):
    model = fit(partial_labels=some_of(side, 16))
    assert np.mean(model.labels_ == side) > 0.97
    assert np.mean(model.predict(SQUARE + 0.01) == side) > 0.97


@pytest.mark.parametrize("side", [CORNER % 2, CORNER // 2])
def test_links_pick_the_split(side):
    pairs = np.arange(80).reshape(40, 2)
    same = side[pairs[:, 0]] == side[pairs[:, 1]]
    labels = fit(must_link=pairs[same], cannot_link=pairs[~same]).labels_
    assert clustering_accuracy(side, labels) > 0.97


def test_labels_help_the_other_rows():
    X, y = load_digits(return_X_y=True)
    plain, helped = fit(X, 10).labels_, fit(X, 10, partial_labels=some_of(y, 90)).labels_
    assert np.mean(helped[90:] == y[90:]) > clustering_accuracy(y[90:], plain[90:]) + 0.03


def test_labels_for_some_classes_leave_room_for_the_others():
    names = np.where(some_of(CORNER, 30) == 0, "a", np.where(some_of(CORNER, 30) == 3, "b", ""))
    assert clustering_accuracy(CORNER, fit(k="auto", partial_labels=names).labels_) > 0.98


def test_y_and_empty_hints_change_nothing():
    empty = {"must_link": [], "cannot_link": [], "partial_labels": np.full(240, -1)}
    np.testing.assert_array_equal(fit(y=CORNER % 2, **empty).labels_, fit().labels_)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), min_size=1, max_size=10))
def test_links_that_two_clusters_can_keep_are_kept(pairs):
    pairs = np.array(pairs)
    same = np.diff(pairs % 2)[:, 0] == 0
    labels = fit(SQUARE[:60], must_link=pairs[same], cannot_link=pairs[~same]).labels_
    np.testing.assert_array_equal(np.diff(labels[pairs])[:, 0] == 0, same)


def test_links_that_empty_a_cluster_are_told():
    with pytest.warns(UserWarning, match="only 1 of the 2 clusters"):
        assert fit(must_link=[(i, i + 1) for i in range(239)]).n_clusters_ == 1


def test_broken_hints_are_counted():
    with pytest.warns(UserWarning, match="break 1 of the 3 cannot_link pairs"):
        fit(cannot_link=[(0, 1), (1, 2), (2, 0)])


@pytest.mark.parametrize(
    ("hints", "words"),
    [
        ({"must_link": [(0, 1), (1, 2)], "cannot_link": [(0, 2)]}, "contradict.* rows 0 and 2"),
        ({"must_link": [(0, 1)], "partial_labels": some_of(np.arange(240), 2)}, "contradict"),
        ({"cannot_link": [(3, 3)]}, "contradict"),
        ({"must_link": [(0, 240)]}, "rows are 0 to 239"),
        ({"must_link": [0, 1, 2]}, "pairs"),
        ({"partial_labels": [0, 1]}, "shape"),
        ({"partial_labels": some_of(np.arange(240), 3)}, "need 3 clusters"),
        ({"sample_weight": -np.ones(240)}, "not negative"),
    ],
)
def test_bad_hints_are_refused(hints, words):
    with pytest.raises(ValueError, match=words):
        fit(**hints)


def test_hints_on_a_network_with_a_node_of_no_weight():
    y = np.arange(90) % 3
    edges = np.triu(np.random.default_rng(0).random((90, 90)) < 0.03 + 0.4 * (y[:, None] == y), 1)
    model = SparseSpectralClustering(3, affinity="precomputed")
    model.fit(edges + edges.T, partial_labels=some_of(2 - y, 9), sample_weight=np.arange(90) > 0)
    np.testing.assert_array_equal(model.labels_, 2 - y)


def three_views():
    """Each of the first two views tells one class from the rest, and the third is loud noise."""
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    first, second = (3 * (y == c)[:, None] + rng.normal(size=(300, 3)) for c in (0, 1))
    X = np.c_[first, 1e-3 * second, 1e3 * rng.random((300, 2))]
    return pd.DataFrame(X, columns=list("abcdefgh")), y


@pytest.mark.parametrize("k", [3, "auto"])
def test_views_are_fused_and_noise_gets_no_weight(k):
    frame, y = three_views()
    model = SparseSpectralClustering(k, views=[list("abc"), slice(3, 6), [6, "h"]]).fit(frame[:240])
    assert clustering_accuracy(y[:240], model.labels_) > 0.96
    assert ": 0.00" in model.graph_choice_.choice
    assert model.structure_pvalue_ < 0.05
    model = pickle.loads(pickle.dumps(model))
    assert clustering_accuracy(y[240:], model.predict(frame[240:])) > 0.93


def test_views_of_categories_and_of_sparse_columns():
    frame, y = three_views()
    mixed = frame[list("abc")].assign(kind=np.where(y == 1, "one", "other"), again=y == 1)
    model = SparseSpectralClustering(3, views=[list("abc"), ["kind", "again"]])
    assert clustering_accuracy(y, model.fit_predict(mixed)) > 0.96
    wide = sparse.csr_array(frame.to_numpy()[:, :6].repeat(40, axis=1))
    model = clone(model).set_params(
        views=[range(120), range(120, 240)], affinity="nearest_neighbors"
    )
    assert clustering_accuracy(y, model.fit_predict(wide)) > 0.96


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_fit_with_views_resumes(tmp_path):
    X = three_views()[0].to_numpy()
    model = SparseSpectralClustering("auto", views=[range(3), range(3, 6)], tol=1e-7)
    expected = model.fit(X).embedding_
    model.set_params(checkpoint=tmp_path / "run", max_iter=2).fit(X)
    np.testing.assert_array_equal(model.set_params(max_iter=None).fit(X).embedding_, expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"views": [[0], ["z"]]}, "'z', which is no column"),
        ({"views": [[0], []]}, "View 1 has no column"),
        ({"views": "ab"}, "list of groups"),
        ({"views": [[0]], "affinity": "precomputed"}, "columns of a table"),
    ],
)
def test_bad_views_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        SparseSpectralClustering(2, **options).fit(SQUARE)
