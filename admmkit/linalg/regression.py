"""The fit of rows to an orthonormal basis, in spite of gross errors."""

import numpy as np

from admmkit._types import Array

#: The steps towards least absolute deviations, and then those with the errors left out.
_CONVEX_STEPS, _FLAT_STEPS = 40, 10
#: Rows are fitted in groups whose weighted bases have about this many entries.
_GROUP = 1 << 21


def robust_scores(X: Array, Vt: Array, threshold: float) -> Array:
    """Return the coordinates of each row along `Vt`, by reweighted least squares.

    A residual counts in full up to `threshold`. Beyond it, it first counts as in Huber's loss,
    which has one minimum; and then as in a smoothed MCP, not at all from three times as far.
    """
    size = max(_GROUP // Vt.size, 1)
    return np.vstack([_fit(X[i : i + size], Vt, threshold) for i in range(0, len(X), size)])


def _fit(X: Array, Vt: Array, threshold: float) -> Array:
    scores = X @ Vt.T
    for step in range(_CONVEX_STEPS + _FLAT_STEPS):
        residual = X - scores @ Vt
        sizes = np.abs(residual)
        # A row that the basis fits badly throughout is judged by its own typical residual.
        limit = np.maximum(threshold, np.median(sizes, axis=1, keepdims=True))
        weights = limit / np.maximum(sizes, limit)
        if step >= _CONVEX_STEPS:
            weights = np.maximum(1.5 * weights - 0.5, 0.0)
        gram = (Vt * weights[:, None, :]) @ Vt.T + 1e-9 * np.eye(len(Vt))
        scores += np.linalg.solve(gram, ((weights * residual) @ Vt.T)[:, :, None])[:, :, 0]
    return scores
