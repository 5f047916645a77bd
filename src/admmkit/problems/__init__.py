"""Ready-made models, one to a file."""

from admmkit.problems.convex_sparse_spectral import ConvexSparseSpectral
from admmkit.problems.sparse_spectral import SparseSpectral

__all__ = ["ConvexSparseSpectral", "SparseSpectral"]
