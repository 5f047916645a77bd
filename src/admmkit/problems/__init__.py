"""Ready-made models, one to a file."""

from admmkit.problems.sparse_spectral import SparseSpectral

__all__ = ["SparseSpectral"]
