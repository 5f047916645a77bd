"""The neighbour searches against brute force, and the finding of equal rows."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from admmkit.graphs import neighbors_graph
from admmkit.graphs.affinity.neighbors import Neighborhood
from admmkit.graphs.rows import search
from admmkit.graphs.rows.distinct import DistinctRows

NOISE = np.random.default_rng(0).normal(size=(400, 20))
TABLES = {
    "few columns": NOISE[:, :3],
    "many columns": NOISE,
    "far from the origin": NOISE + 1e7,
    "far apart": NOISE + 1e5 * (np.arange(400) % 2)[:, None],
    "one wild row": np.vstack([NOISE, np.full(20, 1e12)]),
    "tiny": 1e-30 * NOISE,
    "ties": np.round(NOISE) / 3,
}


@pytest.mark.parametrize("X", TABLES.values(), ids=TABLES)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_search_is_exact(X, form):
    squares, indices = search.make_search(form(X)).query_self(5)
    truth = cdist(X, X, "sqeuclidean")
    np.testing.assert_allclose(squares, np.sort(truth)[:, 1:6], rtol=1e-9)
    np.testing.assert_allclose(np.take_along_axis(truth, indices, 1), squares, rtol=1e-9)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(2, 300), st.integers(1, 70), st.sampled_from([1, 3, 1000]), st.booleans())
def test_many_tiles_and_many_ties(n, count, levels, is_sparse):
    X = np.random.default_rng(n).integers(levels + 1, size=(n + 90, 9)).astype(float)
    with patch.object(search, "TILE", 64):
        index = search.make_search(sparse.csr_array(X[:n]) if is_sparse else X[:n])
        found = np.vstack([index.query(Q, count)[1] for Q in (index.X, X[n:])])
    truth = np.argsort(cdist(X, X[:n], "sqeuclidean"), kind="stable")
    np.testing.assert_array_equal(found, truth[:, :count])


def test_distances_that_overflow_are_refused():
    with pytest.raises(ValueError, match="Scale X down"):
        neighbors_graph(1e200 * NOISE)


def test_ties_fall_the_same_way_in_any_batch():
    X = (NOISE > 0) / 3
    index = search.make_search(X[:300])
    alone = [index.query(row[None], 4)[1][0] for row in X[300:]]
    np.testing.assert_array_equal(index.query(X[300:], 4)[1], alone)


def test_the_approximate_search_finds_most_neighbours(monkeypatch):
    pytest.importorskip("faiss")
    monkeypatch.setattr(search, "EXACT_ROWS", 100)
    index = search.make_search(NOISE)
    truth = np.argsort(cdist(NOISE, NOISE))[:, 1:6]
    recall = (index.query_self(5)[1][:, :, None] == truth[:, None]).any(axis=2).mean()
    assert 0.9 < recall < 1
    # More than the visited cells hold: the search widens, and leaves no place unfilled.
    np.testing.assert_array_equal(np.sort(index.query(NOISE[:1], 400)[1][0]), np.arange(400))


def test_without_the_extra_a_long_search_is_announced_or_refused(monkeypatch):
    monkeypatch.setattr(search, "find_spec", lambda name: None)
    with pytest.warns(UserWarning, match=r"200,000 rows takes about \d+ min.*admmkit\[scale\]"):
        search.check_search_time(np.broadcast_to(0.0, (200_000, 32)))
    with pytest.raises(ValueError, match=r"3,000,000 rows takes about \d+ min.*admmkit\[scale\]"):
        search.check_search_time(np.broadcast_to(0.0, (3_000_000, 32)))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(arrays(float, (12, 3), elements=st.sampled_from([0.0, -0.0, 1.0, -1.0, 2.0, 1 + 2e-16])))
def test_equal_rows_are_found_in_any_format(X):
    X = np.vstack([X, [7, 7, 7]])
    equal = (X[:, None] == X).all(axis=2)
    rows = DistinctRows(X)
    np.testing.assert_array_equal(rows.first[rows.inverse], equal.argmax(axis=1))
    np.testing.assert_array_equal(rows.find(sparse.csr_array(X)), rows.inverse)
    assert (rows.find(X + 0.5) == -1).all()


def test_many_copies_keep_the_graph_sparse():
    W = neighbors_graph(np.repeat(NOISE[:20], 500, axis=0), 5)
    assert W.nnz < 40 * W.shape[0]


def test_only_small_pieces_are_tied_to_their_nearest_rows():
    X = np.concatenate([np.arange(30), 100 + np.arange(30), 140 + np.arange(4)])[:, None] * 1.0
    near = Neighborhood.of(X, 3)
    assert connected_components(near.graph())[0] == 3
    pieces = connected_components(near.tie_pieces(near.graph(), least=10))[1]
    assert pieces.tolist() == [0] * 30 + [1] * 34
