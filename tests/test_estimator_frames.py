"""Frames, categories, masked arrays and networkx graphs in the estimator."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

from admmkit import LowRankImputer, OrthogonalSparsePCA, RobustLowRankPCA
from admmkit.estimators import SparseSpectralClustering
from admmkit.estimators._encoding import Encoding
from admmkit.estimators._table import Layout
from admmkit.metrics import clustering_accuracy

N = 150
Y = np.arange(N) % 3
WORDS = np.array(["never", "seldom", "often", "always"])


def survey(questions, loyalty, seed=0):
    rng = np.random.default_rng(seed)
    answers = {}
    for q in range(questions):
        usual = rng.permutation(4)[Y]
        answers[f"q{q}"] = WORDS[np.where(rng.random(N) < loyalty, usual, rng.integers(4, size=N))]
    return pd.DataFrame(answers)


def measures(gap):
    values = (np.random.default_rng(1).normal(size=(N, 3)) + gap * np.eye(3)[Y]) * [1e6, 1e-4, 1]
    return pd.DataFrame(values, columns=["income", "dose", "age"])


def encoded(X):
    table = Layout.learn(X, None)(X)
    return Encoding.learn(table, np.ones(len(table.numbers)), 2, drop_strays=False)(table)[0]


def fit(X, k=3, **options):
    return SparseSpectralClustering(k, **options).fit(X)


@pytest.mark.parametrize(
    "table",
    [
        survey(10, 0.6),
        survey(6, 0.75).join(measures(0)),
        survey(3, 0.7).join(measures(2.5)),
        measures(0).assign(kind=WORDS[Y]),
        measures(7).assign(kind=WORDS[Y]),
    ],
    ids=["survey", "beside noise", "both matter", "one category", "a category that confirms"],
)
def test_planted_groups_are_found(table):
    assert clustering_accuracy(Y, fit(table).labels_) > 0.92


def test_a_lone_category_splits_clear_clusters_only_if_more_are_asked_for():
    sex = np.random.default_rng(0).integers(2, size=N)
    table = measures(7).assign(sex=np.array(["f", "m"])[sex])
    with pytest.warns(UserWarning, match="Left out column 'sex'"):
        assert clustering_accuracy(Y, fit(table).labels_) == 1
    assert clustering_accuracy(2 * Y + sex, fit(table, 6).labels_) > 0.95


def test_every_container_gives_the_same_matrix():
    table = measures(0).join(survey(3, 0.9))
    table.loc[4, "q1"] = None
    cells = {name: [None if pd.isna(v) else v for v in table[name]] for name in table}
    typed = table.astype({"q0": "category", "q1": "category", "q2": "string", "age": "Float64"})
    expected = encoded(table)
    for form in (
        typed,
        pl.DataFrame(cells),
        pl.DataFrame(cells).cast({"q0": pl.Enum(list(WORDS)), "q1": pl.Categorical}),
        pa.table(cells),
        pa.Table.from_pandas(typed).to_pandas(types_mapper=pd.ArrowDtype),
        pa.Table.from_pandas(typed),
        table.to_numpy(),
        table.to_numpy().tolist(),
    ):
        np.testing.assert_array_equal(encoded(form), expected)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(*[st.sampled_from("abc")] * 3), min_size=6, max_size=20))
def test_squared_distances_count_the_answers_that_differ(rows):
    assume(len(set(rows)) > 1)
    Z, cells = encoded(rows), np.array(rows)
    differing = (cells[:, None] != cells).sum(axis=2)
    np.testing.assert_allclose(((Z[:, None] - Z) ** 2).sum(axis=2), 4 * differing)


def test_codes_are_categories_by_name_number_mask_or_type():
    words = survey(6, 0.8)
    codes = words.map(sorted(WORDS).index)
    expected = fit(words).labels_.tolist()
    for X, given_as in (
        (codes, list(codes)),
        (codes.to_numpy(float), range(6)),
        (sparse.csr_array(codes.to_numpy()), [True] * 6),
        (codes.astype("category"), None),
    ):
        assert fit(X, categorical_features=given_as).labels_.tolist() == expected


def test_identifiers_stay_out():
    table = survey(6, 0.8)
    named = table.assign(who=[f"p{i}" for i in range(N)], user_id=np.arange(N) * 7, n=range(N))
    with pytest.warns(UserWarning, match="identifiers.*'who', 'user_id', 'n'"):
        model = fit(named)
    assert model.labels_.tolist() == fit(table).labels_.tolist()
    assert list(model.feature_names_in_) == list(named)


def test_new_rows_may_have_unseen_categories_and_gaps():
    table = survey(8, 0.85).join(measures(2))
    model = pickle.loads(pickle.dumps(fit(table[:120])))
    assert model.predict(table[:120]).tolist() == model.labels_.tolist()
    new = table[120:].assign(q0="unheard of", q1=None)
    found = model.predict(new)
    assert clustering_accuracy(Y, np.append(model.labels_, found)) > 0.95
    assert [model.predict(new[i : i + 1])[0] for i in range(3)] == found[:3].tolist()
    with pytest.raises(ValueError, match="feature names"):
        model.predict(new.drop(columns="q3"))


def test_many_categories_stay_sparse():
    table = survey(40, 0.5)
    assert sparse.issparse(encoded(table))
    assert clustering_accuracy(Y, fit(table).labels_) == 1


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_numbers_in_any_wrapping_are_the_array():
    X = measures(5).to_numpy()
    expected = fit(X).labels_.tolist()
    for form in (np.matrix(X), np.ma.masked_array(X), pl.DataFrame(X), X.astype(str)):
        assert fit(form).labels_.tolist() == expected


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (np.ma.masked_equal(np.arange(40).reshape(20, 2), 7), {}, "NaN at row 3, column 1"),
        (measures(5).assign(day=pd.Timestamp(0)), {}, "'day' holds dates"),
        (measures(5).assign(day=pd.Timestamp(0, tz="UTC")), {}, "'day' holds dates"),
        (pl.from_pandas(measures(5).assign(day=pd.Timestamp(0))), {}, "'day' holds dates"),
        (measures(5).assign(day=pd.Period("2024-01")), {}, "'day' holds dates"),
        (measures(5).assign(day=pd.Timestamp(0).date()), {}, "'day' holds dates"),
        (measures(5).assign(v=list(np.eye(150))), {}, "'v' holds several values"),
        (pl.DataFrame({"v": np.eye(9)}), {}, "'v' holds several values"),
        (pl.DataFrame(np.eye(9)).lazy(), {}, r"Give X\.collect"),
        (survey(2, 1).assign(x=[0.5, np.nan, 1] * 50), {}, "NaN at row 1, column 'x'"),
        (survey(2, 1).assign(x=["1", "2", "?"] * 50), {}, "'\\?' at row 2, column 'x'"),
        (survey(2, 1), {"categorical_features": ["q7"]}, "'q7', which is no column.*'q0'"),
        (pd.DataFrame({"name": list("abcdef")}), {}, "only columns that identify"),
        (nx.path_graph(9), {}, 'affinity="precomputed"'),
        (nx.Graph([("a", "b", {"weight": "x"})]), {"affinity": "precomputed"}, "'a' to 'b'"),
    ],
)
def test_refusals_name_the_place(X, options, message):
    with pytest.raises(ValueError, match=message):
        fit(X, **options)


def test_dates_as_text_and_repeated_ids_stay_out_as_in_a_file():
    table = survey(8, 0.8)
    wider = table.assign(day=["2024-01-02", "2024-01-03"] * 75, shop_id=["s1", "s2"] * 75)
    with pytest.warns(UserWarning, match="dates or identifiers: column 'day', 'shop_id'"):
        assert fit(wider).labels_.tolist() == fit(table).labels_.tolist()


def test_intervals_are_categories():
    bins = pd.IntervalIndex.from_breaks([0, 1, 2, 3])[np.arange(150) % 3]
    assert clustering_accuracy(np.arange(150) % 3, fit(pd.DataFrame({"a": bins})).labels_) == 1


@pytest.mark.parametrize(
    "model", [SparseSpectralClustering(3), OrthogonalSparsePCA(beta=0.01)], ids=repr
)
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas])
def test_dates_in_new_rows_are_refused(model, frame):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 4))).add_prefix("x")
    first = table.columns[0]
    with pytest.raises(ValueError, match=f"'{first}' holds dates"):
        model.fit(frame(table)).transform(frame(table.assign(**{first: pd.Timestamp(0)})))


@pytest.mark.parametrize("model", [OrthogonalSparsePCA, RobustLowRankPCA, LowRankImputer])
def test_no_estimator_takes_dates_for_numbers(model):
    with pytest.raises(ValueError, match="'day' holds dates"):
        model().fit(pl.from_pandas(measures(5).assign(day=pd.Timestamp(0))))


@pytest.mark.parametrize("kind", [LowRankImputer, OrthogonalSparsePCA, RobustLowRankPCA])
def test_estimators_of_numbers_name_a_column_of_text(kind):
    frame = pd.DataFrame({"area": [30.0, 80, 140], "heating": [None, "gas", "coal"]})
    with pytest.raises(ValueError, match="'gas' at row 1, column 'heating'"):
        kind().fit(frame)


def test_no_estimator_looks_under_a_mask():
    table = np.outer(np.linspace(1, 2, 20), np.arange(1, 7))
    masked = np.ma.masked_equal(np.where(table == 6, 99, table), 99)
    with pytest.raises(ValueError, match="NaN"):
        OrthogonalSparsePCA().fit(masked)
    assert not RobustLowRankPCA().fit(masked).sparse_.any()


def test_a_networkx_graph_is_its_adjacency_matrix():
    graph = nx.relabel_nodes(nx.karate_club_graph(), lambda node: f"member {33 - node}")
    model = fit(graph, 2, affinity="precomputed")
    expected = fit(nx.to_numpy_array(graph), 2, affinity="precomputed")
    assert model.labels_.tolist() == expected.labels_.tolist()
    assert clustering_accuracy([club for _, club in graph.nodes("club")], model.labels_) > 0.9
