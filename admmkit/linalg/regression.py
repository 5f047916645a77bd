"""The fit of rows to an orthonormal basis, in spite of gross errors and gaps."""

import numpy as np

from admmkit._types import Array

#: The steps towards least absolute deviations, and then those with the errors left out.
_CONVEX_STEPS, _FLAT_STEPS = 40, 10
#: Rows are fitted in groups whose weighted bases have about this many entries.
_GROUP = 1 << 21


def robust_scores(X: Array, Vt: Array, threshold: float) -> Array:
    """Return the coordinates of each row along `Vt`, by reweighted least squares.

    A residual counts in full up to `threshold`. Beyond it, it first counts as in Huber's loss,
    which has one minimum; and then as in a smoothed MCP, not at all from three times as far. A
    NaN does not count at all.
    """
    size = max(_GROUP // max(Vt.size, X.shape[1]), 1)
    return np.vstack([_fit(X[i : i + size], Vt, threshold) for i in range(0, len(X), size)])


def medians(M: Array, axis: int) -> Array:
    """Return the medians of a matrix without its NaN, or 0; `np.nanmedian` takes far longer."""
    counts, ordered = np.sum(~np.isnan(M), axis, keepdims=True), np.sort(M, axis)
    low, high = (np.take_along_axis(ordered, i // 2, axis) for i in (counts - 1, counts))
    return np.nan_to_num(low + high).ravel() / 2


def _fit(X: Array, Vt: Array, threshold: float) -> Array:
    seen, X = ~np.isnan(X), np.nan_to_num(X)
    scores = X @ Vt.T
    for step in range(_CONVEX_STEPS + _FLAT_STEPS):
        residual = X - scores @ Vt
        sizes = np.abs(residual)
        # A row that the basis fits badly throughout is judged by its own typical residual.
        limit = np.maximum(threshold, medians(np.where(seen, sizes, np.nan), axis=1))[:, None]
        weights = seen * limit / np.maximum(sizes, limit)
        if step >= _CONVEX_STEPS:
            weights = np.maximum(1.5 * weights - 0.5, 0.0)
        gram = (Vt * weights[:, None, :]) @ Vt.T + 1e-9 * np.eye(len(Vt))
        scores += np.linalg.solve(gram, ((weights * residual) @ Vt.T)[:, :, None])[:, :, 0]
    return scores
