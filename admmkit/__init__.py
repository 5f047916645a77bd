"""Nonconvex ADMM with compiled kernels, and sparse spectral clustering built on it."""

# scikit-learn and SciPy need these two, which cannot be imported once the main thread has ended.
import concurrent.futures.process
import concurrent.futures.thread  # noqa: F401
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from admmkit.descriptions.overview import describe_clusters
    from admmkit.engine.model.iterate import Iterate, Step
    from admmkit.engine.orthogonal import OrthogonalProblem
    from admmkit.engine.problem import ADMMProblem
    from admmkit.engine.run.assumptions import Assumptions
    from admmkit.engine.run.result import Result, Status
    from admmkit.estimators.clustering import SparseSpectralClustering
    from admmkit.estimators.imputer import LowRankImputer
    from admmkit.estimators.robust_pca import RobustLowRankPCA
    from admmkit.estimators.sparse_pca import OrthogonalSparsePCA

__version__ = "0.1.0"
__all__ = [
    "ADMMProblem",
    "Assumptions",
    "Iterate",
    "LowRankImputer",
    "OrthogonalProblem",
    "OrthogonalSparsePCA",
    "Result",
    "RobustLowRankPCA",
    "SparseSpectralClustering",
    "Status",
    "Step",
    "describe_clusters",
]

# Names are imported when first used, so that `admmkit --help` does not wait for numba.
_HOMES = {
    "ADMMProblem": "engine.problem",
    "Assumptions": "engine.run.assumptions",
    "Iterate": "engine.model.iterate",
    "LowRankImputer": "estimators.imputer",
    "OrthogonalProblem": "engine.orthogonal",
    "OrthogonalSparsePCA": "estimators.sparse_pca",
    "Result": "engine.run.result",
    "RobustLowRankPCA": "estimators.robust_pca",
    "SparseSpectralClustering": "estimators.clustering",
    "Status": "engine.run.result",
    "Step": "engine.model.iterate",
    "describe_clusters": "descriptions.overview",
}
_MODULES = (
    "estimators",
    "graphs",
    "losses",
    "manifolds",
    "metrics",
    "monitors",
    "operators",
    "penalties",
    "plot",
    "problems",
    "schedules",
    "testing",
    "tl",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"admmkit.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"admmkit.{name}")
    raise AttributeError(f"module 'admmkit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]
