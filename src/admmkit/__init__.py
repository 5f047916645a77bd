"""Nonconvex ADMM with compiled kernels, and sparse spectral clustering built on it."""

__version__ = "0.1.0"
