"""The models as scikit-learn estimators."""

from admmkit.estimators.clustering import SparseSpectralClustering
from admmkit.estimators.imputer import LowRankImputer
from admmkit.estimators.robust_pca import RobustLowRankPCA
from admmkit.estimators.sparse_pca import OrthogonalSparsePCA

__all__ = ["LowRankImputer", "OrthogonalSparsePCA", "RobustLowRankPCA", "SparseSpectralClustering"]
