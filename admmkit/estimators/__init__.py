"""The scikit-learn faces of the models."""

from admmkit.estimators.clustering import SparseSpectralClustering
from admmkit.estimators.sparse_pca import OrthogonalSparsePCA

__all__ = ["OrthogonalSparsePCA", "SparseSpectralClustering"]
