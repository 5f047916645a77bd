"""The call for AnnData."""

import warnings

import anndata
import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.neighbors import kneighbors_graph

import admmkit
from admmkit.metrics import clustering_accuracy

X, Y = make_blobs(60, n_features=60, centers=3, random_state=0)
OTHER = np.arange(60) % 3


def cells():
    adata = anndata.AnnData(sparse.csr_matrix(X))
    adata.obsm["X_pca"] = 9 * np.eye(3)[OTHER] + np.random.default_rng(0).normal(size=(60, 3))
    adata.obsp["connectivities"] = sparse.csr_matrix(Y[:, None] == Y, dtype=float)
    adata.layers["scaled"] = X / 2
    return adata


@pytest.mark.parametrize(
    ("use_rep", "truth"), [(None, OTHER), ("X", Y), ("scaled", Y), ("connectivities", Y)]
)
def test_each_representation_gives_its_own_clusters(use_rep, truth):
    adata = cells()
    assert admmkit.tl.sparse_spectral(adata, 3, use_rep=use_rep) is None
    labels = adata.obs["sparse_spectral"]
    assert list(labels.cat.categories) == ["0", "1", "2"]
    assert clustering_accuracy(truth, labels.astype(int)) == 1


def test_a_copy_of_a_file_on_disk_has_the_estimators_result_and_can_be_saved(tmp_path):
    cells().write_h5ad(tmp_path / "a.h5ad")
    adata = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    found = admmkit.tl.sparse_spectral(adata, 3, use_rep="X", key_added="c", copy=True, beta=0)
    assert (list(adata.obs), list(adata.obsm), list(adata.uns)) == ([], ["X_pca"], [])
    found.write_h5ad(tmp_path / "b.h5ad")
    expected = admmkit.SparseSpectralClustering(3, beta=0).fit(X).embedding_
    np.testing.assert_array_equal(anndata.read_h5ad(tmp_path / "b.h5ad").obsm["X_c"], expected)


def test_a_graph_of_distances_is_not_taken_for_affinities():
    adata = cells()
    distances = kneighbors_graph(X, 9, mode="distance").toarray()
    # One neighbour is far off in another cluster, and as a weight it would outweigh the rest.
    for i in range(60):
        distances[i, np.random.default_rng(i).choice(np.flatnonzero(Y[i] != Y))] = 1e4
    adata.obsp["distances"] = sparse.csr_matrix(distances)
    admmkit.tl.sparse_spectral(adata, 3, use_rep="distances")
    assert clustering_accuracy(Y, adata.obs["sparse_spectral"].astype(int)) == 1


def test_refusals():
    with pytest.raises(ValueError, match=r"AnnData.*admmkit\.tl\.sparse_spectral"):
        admmkit.SparseSpectralClustering(3).fit(cells())
    with pytest.raises(ValueError, match=r"'X_umap' is not in adata.*'X_pca'"):
        admmkit.tl.sparse_spectral(cells(), 3, use_rep="X_umap")
    with pytest.raises(ValueError, match="must be an AnnData"):
        admmkit.tl.sparse_spectral(X, 3)


def test_all_stored_neighbours_are_used_after_cells_were_filtered_out():
    rows, y = make_blobs(300, 10, centers=3, cluster_std=4, random_state=0)
    adata = anndata.AnnData(rows, obsp={"distances": kneighbors_graph(rows, 14, mode="distance")})
    kept = np.ones(300, bool)
    kept[adata.obsp["distances"][0].indices] = kept[1::3] = False  # the first cell loses them all
    adata = adata[kept].copy()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Isolated nodes")
        admmkit.tl.sparse_spectral(adata, 3, use_rep="distances")
    assert clustering_accuracy(y[kept], adata.obs["sparse_spectral"].astype(int)) > 0.93
