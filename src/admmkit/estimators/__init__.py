"""The scikit-learn faces of the models."""

from admmkit.estimators.clustering import SparseSpectralClustering

__all__ = ["SparseSpectralClustering"]
