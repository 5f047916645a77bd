"""SparseSpectralClustering as a scikit-learn estimator."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import datasets
from sklearn.base import clone
from sklearn.cluster import SpectralClustering
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from admmkit.estimators import SparseSpectralClustering
from admmkit.graphs import neighbors_graph
from admmkit.metrics import clustering_accuracy
from admmkit.problems import SparseSpectral

X, Y = datasets.make_blobs(150, centers=8 * np.eye(3, 6), random_state=0)
X = np.abs(X)
AFFINITIES = ["auto", "nearest_neighbors", "rbf", "ridge", "kernel_ridge", "l1", "cosine", "poly"]


def bell(a, b, width=20):
    return np.exp(-np.sum((a - b) ** 2, axis=-1) / width)


@pytest.mark.filterwarnings("ignore:The graph has . connected components")
@parametrize_with_checks([SparseSpectralClustering(n_clusters=2)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_it_takes_every_parameter_of_spectral_clustering():
    theirs = SpectralClustering(3, affinity="nearest_neighbors", eigen_solver="arpack", n_jobs=2)
    ours = SparseSpectralClustering(**theirs.get_params())
    assert clustering_accuracy(Y, ours.fit_predict(X)) == 1


@pytest.mark.parametrize("affinity", [*AFFINITIES, "laplacian", "chi2", bell])
def test_each_affinity_clusters_and_places_new_rows(affinity):
    model = SparseSpectralClustering(3, affinity=affinity).fit(X[:90])
    assert clustering_accuracy(Y, np.concatenate([model.labels_, model.predict(X[90:])])) > 0.98
    assert model.affinity_matrix_.shape == (90, 90)
    np.testing.assert_allclose(model.embedding_.T @ model.embedding_, np.eye(3), atol=1e-8)
    assert model.result_.converged


@pytest.mark.parametrize("affinity", AFFINITIES)
def test_a_row_is_placed_alike_in_any_batch(affinity):
    model = SparseSpectralClustering(3, affinity=affinity).fit(X[:90])
    model = pickle.loads(pickle.dumps(model))
    mixed = X[::-5]
    np.testing.assert_array_equal(model.predict(mixed), [model.predict([x])[0] for x in mixed])
    alone = np.vstack([model.transform([x]) for x in mixed])
    np.testing.assert_allclose(model.transform(mixed), alone, atol=1e-12)
    np.testing.assert_array_equal(model.transform(X[:90]), model.embedding_)
    np.testing.assert_array_equal(model.predict(X[:90]), model.labels_)


def test_kernel_params_reach_the_graph():
    model = SparseSpectralClustering(3, affinity=bell, kernel_params={"width": 9}).fit(X[:40])
    np.testing.assert_allclose(model.affinity_matrix_, bell(X[:40, None], X[:40], 9))
    with pytest.raises(ValueError, match="kernel_params takes alpha, not width"):
        model.set_params(affinity="ridge").fit(X)


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
def test_a_precomputed_graph_gives_the_solvers_result(form):
    W = bell(X[:, None], X)
    options = {"beta": 1e-3, "tau": 0.5, "assign_labels": "discretize", "random_state": 3}
    model = SparseSpectralClustering(3, affinity="precomputed", tol=1e-4, method="pg", **options)
    result = SparseSpectral(form(W[:90, :90]), 3, **options).solve(tol=1e-4, method="pg")
    np.testing.assert_array_equal(model.fit(form(W[:90, :90])).embedding_, result.embedding)
    assert clustering_accuracy(Y, np.append(model.labels_, model.predict(form(W[90:, :90])))) == 1
    with pytest.warns(UserWarning, match="row 0, have no affinity"):
        assert model.predict(np.zeros((1, 90))) == np.bincount(model.labels_).argmax()


def test_precomputed_distances_dense_or_from_a_pipeline():
    model = SparseSpectralClustering(3, affinity="precomputed_nearest_neighbors")
    labels = np.append(
        model.fit_predict(cdist(X[:90], X[:90])), model.predict(cdist(X[90:], X[:90]))
    )
    assert clustering_accuracy(Y, labels) == 1
    pipeline = make_pipeline(KNeighborsTransformer(n_neighbors=10), model)
    assert clustering_accuracy(Y, pipeline.fit_predict(X)) == 1


def test_regularisation_is_chosen_when_a_tail_would_pass_for_a_cluster():
    y = np.arange(200) % 2
    W = np.zeros((208, 208))
    W[:200, :200] = np.random.default_rng(0).random((200, 200)) < np.where(
        y[:, None] == y, 0.15, 0.02
    )
    W[np.arange(199, 207), np.arange(200, 208)] = 1
    W = np.triu(W, 1) + np.triu(W, 1).T
    model = SparseSpectralClustering(2, affinity="precomputed")
    assert clustering_accuracy(y, model.fit_predict(W)[:200]) > 0.97
    assert model.tau_ > 0
    assert clustering_accuracy(y, model.set_params(tau=0).fit_predict(W)[:200]) < 0.6


def test_regularisation_does_not_break_long_thin_clusters():
    moons, y = datasets.make_moons(300, noise=0.07, random_state=0)
    model = SparseSpectralClustering(2, affinity="precomputed").fit(neighbors_graph(moons, 15))
    assert clustering_accuracy(y, model.labels_) > 0.99


@pytest.mark.parametrize("affinity", ["auto", "nearest_neighbors", "rbf"])
@pytest.mark.parametrize("k", [2, 5, 12])
def test_the_number_of_clear_clusters_is_found(affinity, k):
    blobs, y = datasets.make_blobs(20 * k, 8, centers=k, random_state=k)
    model = SparseSpectralClustering("auto", affinity=affinity).fit(blobs)
    assert model.n_clusters_ == k
    assert clustering_accuracy(y, model.labels_) == 1


@pytest.mark.parametrize(
    ("data", "least"),
    [
        (datasets.make_moons(300, noise=0.07, random_state=1), 0.99),
        (datasets.make_circles(300, noise=0.05, factor=0.5, random_state=1), 0.99),
        (datasets.make_blobs(300, cluster_std=[1, 2.5, 0.5], random_state=170), 0.95),
        (datasets.load_iris(return_X_y=True), 0.9),
        (datasets.load_wine(return_X_y=True), 0.93),
    ],
    ids=["moons", "rings", "unequal spread", "iris", "unscaled wine"],
)
def test_the_defaults_on_familiar_data(data, least):
    rows, y = data
    assert clustering_accuracy(y, SparseSpectralClustering(y.max() + 1).fit_predict(rows)) >= least


@pytest.mark.parametrize("affinity", ["auto", "nearest_neighbors"])
def test_overlapping_blobs_in_many_dimensions_are_level_with_scikit_learn(affinity):
    rows, y = datasets.make_blobs(
        1500, 32, centers=10, cluster_std=1.1, center_box=(-1, 1), random_state=0
    )
    peer = SpectralClustering(10, affinity="nearest_neighbors", random_state=0).fit_predict(rows)
    ours = SparseSpectralClustering(10, affinity=affinity).fit_predict(rows)
    assert clustering_accuracy(y, ours) > clustering_accuracy(y, peer) - 0.03


@pytest.mark.parametrize("options", [{"assign_labels": "cluster_qr"}, {"n_components": 4}])
def test_other_ways_to_labels(options):
    model = SparseSpectralClustering(3, **options).fit(X)
    assert clustering_accuracy(Y, model.labels_) > 0.98
    assert model.transform(X[:2]).shape == (2, options.get("n_components", 3))


def test_confidence_is_low_where_clusters_meet():
    rows, _ = datasets.make_blobs(300, centers=[[-2, 0], [2, 0]], random_state=0)
    sure = SparseSpectralClustering(2).fit(rows).confidence_
    assert 0 <= sure.min() <= sure.max() <= 1
    assert sure[np.abs(rows[:, 0]) < 0.3].mean() < 0.7 < sure[np.abs(rows[:, 0]) > 2].mean()


def test_frames_pipelines_and_searches():
    frame = pd.DataFrame(X, columns=list("abcdef"), index=np.arange(150) + 1000)
    pipeline = make_pipeline(StandardScaler(), SparseSpectralClustering(affinity="rbf"))
    grid = {"sparsespectralclustering__n_clusters": [2, 3, 4]}
    search = GridSearchCV(
        pipeline.set_output(transform="pandas"), grid, scoring="adjusted_rand_score", cv=2
    ).fit(frame, Y)
    model = search.best_estimator_[-1]
    assert model.n_clusters_ == 3
    assert model.feature_names_in_.tolist() == list("abcdef")
    assert search.transform(frame).index.equals(frame.index)


def test_a_client_is_shared_by_clones_and_left_out_of_pickles():
    model = SparseSpectralClustering(3, client=threading.Lock())  # as uncopyable as a real one
    assert clone(model).client is model.client
    assert pickle.loads(pickle.dumps(model)).get_params() == model.get_params() | {"client": None}
    assert model.client is not None


def test_a_fit_resumes_from_its_checkpoint(tmp_path):
    rows = datasets.load_iris().data
    whole = SparseSpectralClustering(3).fit(rows)
    model = SparseSpectralClustering(3, max_iter=3, checkpoint=tmp_path / "run")
    with pytest.warns(UserWarning, match="max_iter"):
        model.fit(rows)
    assert (tmp_path / "run").exists()
    np.testing.assert_allclose(
        model.set_params(max_iter=None).fit(rows).embedding_, whole.embedding_
    )


def test_progress_names_each_stage_only_when_asked(capsys):
    SparseSpectralClustering(3).fit(X)
    assert capsys.readouterr() == ("", "")
    SparseSpectralClustering(3, verbose=True).fit(X)
    shown = capsys.readouterr().err
    assert shown.index("Choosing") < shown.index("Building") < shown.index("Solving")


def test_neither_the_thread_count_nor_other_fits_change_the_result(monkeypatch):
    rows = datasets.load_digits().data[:300]

    def fit(_=None):
        return SparseSpectralClustering(10).fit(rows).embedding_

    monkeypatch.setenv("ADMMKIT_NUM_THREADS", "1")
    alone = fit()
    monkeypatch.setenv("ADMMKIT_NUM_THREADS", "3")
    with ThreadPoolExecutor(2) as pool:
        for embedding in pool.map(fit, range(2)):
            np.testing.assert_array_equal(embedding, alone)
