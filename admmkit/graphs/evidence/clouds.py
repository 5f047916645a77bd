"""The null model of a table: one cloud with its correlations, and with one peak in each column."""

import numpy as np
from scipy import special, stats
from scipy.optimize import isotonic_regression

from admmkit._types import Array


class Cloud:
    """A Gaussian copula with unimodal margins, fitted to rows that have no ties.

    The family holds Gaussian, uniform, correlated and skewed clouds, and no mixture with a valley.
    """

    def __init__(self, X: Array) -> None:
        self.quantiles = np.column_stack([_one_peak(column) for column in np.sort(X, axis=0).T])
        scores = special.ndtri((stats.rankdata(X, axis=0) - 0.5) / len(X))
        _, values, axes = np.linalg.svd(scores / np.linalg.norm(scores, axis=0), False)
        self.mixing = values[:, None] * axes

    def draw(self, rng: np.random.Generator) -> Array:
        """Return as many rows as the table has."""
        n = len(self.quantiles)
        # Orthonormal columns give the table's correlations exactly, and not with more noise.
        normal = np.linalg.qr(rng.standard_normal((n, len(self.mixing))))[0] * np.sqrt(n)
        places, knots = special.ndtr(normal @ self.mixing) * n - 0.5, np.arange(n)
        pairs = zip(places.T, self.quantiles.T, strict=True)
        return np.column_stack([np.interp(at, knots, quantiles) for at, quantiles in pairs])


def _one_peak(values: Array) -> Array:
    """Return sorted values with their gaps made to shrink and then grow: Grenander's estimate.

    It is fitted to about √n quantiles, since on single gaps it has a spike at the peak.
    """
    n = len(values)
    knots = np.linspace(0, n - 1, int(np.sqrt(n)) + 2)
    gaps = np.diff(np.interp(knots, np.arange(n), values))
    peak = int(gaps.argmin())
    falling = isotonic_regression(gaps[: peak + 1], increasing=False).x
    gaps = np.concatenate([[values[0]], falling[:-1], isotonic_regression(gaps[peak:]).x])
    return np.interp(np.arange(n), knots, gaps.cumsum())
