"""The choice among graphs: it finds the view in which the clusters show."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_blobs

from admmkit import SparseSpectralClustering
from admmkit.graphs import choose_graph
from admmkit.graphs.choice import neighbors as choice
from admmkit.graphs.choice.scores import Split, assess
from admmkit.metrics import clustering_accuracy


def share_within(W, y):
    edges = W.tocoo()
    return edges.data[y[edges.row] == y[edges.col]].sum() / edges.data.sum()


def test_a_column_in_large_units_does_not_drown_the_rest():
    X, y = make_blobs(150, centers=[[0, 0], [0, 9], [0, 18]], random_state=0)
    W, record = choose_graph(X * [1e4, 1], 3)
    assert record.choice.startswith(("equal ranges", "whitened"))
    assert share_within(W, y) > 0.99


def test_strong_shared_directions_are_discounted():
    # As with faces: the lighting, which all classes share, moves a row more than its class does.
    rng, y = np.random.default_rng(0), np.arange(150) % 3
    lighting = 5 * rng.normal(size=(150, 6)) @ rng.normal(size=(6, 200))
    X = lighting + 2 * rng.normal(size=(3, 200))[y] + 0.2 * rng.normal(size=(150, 200))
    W, record = choose_graph(X, 3)
    assert "ridge" in record.choice
    assert share_within(W, y) > 0.9


@pytest.mark.parametrize(
    ("cuts", "only_ridges"),
    [
        ({"ridge 0.1": 0.008}, True),
        ({"ridge 0.1": 0.013}, False),  # no lower for its 10 neighbours than 0.024 is for 20
        ({"ridge 3": 0.001}, False),
        ({"ridge 0.1": 0.0001, "as given": 0.001}, False),
    ],
)
def test_a_light_ridge_with_a_lower_cut_rules_out_the_other_views(monkeypatch, cuts, only_ridges):
    def with_cut(name, *arguments, try_graph=choice.try_graph):
        trial = try_graph(name, *arguments)
        cut, score = cuts.get(name.split(",")[0], 0.024), float("ridge" not in name)
        return trial._replace(quality=trial.quality._replace(cut=cut), score=score)

    monkeypatch.setattr(choice, "try_graph", with_cut)
    record = choose_graph(make_blobs(90, 120, random_state=0)[0], 3)[1]
    assert ("ridge" in record.choice) == ("Only ridge views" in repr(record)) == only_ridges


def test_the_record_shows_every_candidate_and_marks_the_best():
    record = choose_graph(make_blobs(90, random_state=0)[0], 3)[1]
    frame = pd.DataFrame(record.table)
    assert frame.candidate.is_unique
    assert frame.candidate[frame.chosen].tolist() == [record.choice]
    assert frame.score[frame.chosen].item() == pytest.approx(record.scores.max())
    lines = repr(record).splitlines()
    assert len(lines) == 2 + len(record.candidates)
    assert lines[2].startswith(f"* {record.choice}")


def test_a_long_table_is_judged_on_a_sample(monkeypatch):
    monkeypatch.setattr(choice, "SAMPLE", 150)
    X, y = make_blobs(600, 5, centers=3, random_state=0)
    order = np.argsort(y)  # the first rows alone would not do as a sample
    W, record = choose_graph(X[order], "auto")
    assert set(record.table["rows"]) == {150}
    assert sum(record.table["chosen"]) == 1
    assert record.n_clusters == 3
    assert share_within(W, y[order]) == pytest.approx(1)


def test_a_wide_sample_is_checked_against_the_plain_graph_of_all_rows(monkeypatch):
    monkeypatch.setattr(choice, "SAMPLE", 60)
    monkeypatch.setattr("admmkit.graphs.choice.candidates.SAMPLE", 60)
    try_graph = choice.try_graph

    def misleading(name, W, *arguments):  # a ridge wins on the sample
        trial = try_graph(name, W, *arguments)
        return trial._replace(score=99.0 if name.startswith("ridge 0.1") else trial.score)

    monkeypatch.setattr(choice, "try_graph", misleading)
    X, y = make_blobs(300, 120, cluster_std=12, random_state=0)
    W, record = choose_graph(X, 3)
    assert record.choice == "as given, 10 neighbours"
    assert "On all rows it scored higher" in repr(record)
    assert share_within(W, y) > 0.95


def test_a_long_table_with_categories_keeps_the_reach_of_its_sample(monkeypatch):
    monkeypatch.setattr(choice, "SAMPLE", 100)
    rng, y = np.random.default_rng(0), np.arange(600) % 2
    answers = np.where(rng.random((600, 12)) < 0.5, y[:, None], rng.integers(3, size=(600, 12)))
    model = SparseSpectralClustering(2, categorical_features=range(12)).fit(answers)
    assert clustering_accuracy(y, model.labels_) > 0.95


def test_the_measures_of_ideal_clusters():
    sizes = np.array([40, 160])
    U = np.repeat(np.eye(2) / np.sqrt(sizes), sizes, axis=0) @ [[0.6, 0.8], [-0.8, 0.6]]
    quality = assess(np.array([0, 0.2, 0.5]), Split.of(U))
    assert quality == pytest.approx((0.1, 0, 80 / 100, 0.5 / 0.11), rel=2e-3, abs=1e-12)


def test_a_small_clear_cluster_is_kept_beside_a_large_one():
    X, y = make_blobs([400, 30], centers=[[0, 0], [8, 0]], random_state=0)
    labels = SparseSpectralClustering(2).fit_predict(X)
    assert clustering_accuracy(y, labels) == 1
