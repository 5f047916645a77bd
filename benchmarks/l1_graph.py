"""The ℓ1-graph beside scikit-learn's Lasso for each row: ``python -m benchmarks.l1_graph``."""

from functools import partial

import numpy as np
from sklearn.linear_model import Lasso

from admmkit.graphs import l1_graph
from admmkit.graphs.affinity.l1 import l1_coefficients
from benchmarks.data import load
from benchmarks.timing import seconds, timed

PEOPLE, ALPHA = 10, 20.0
#: The peer's objective may be this much above ours. It gets the loosest `tol` that achieves it.
SLACK = 1e-4
TOLERANCES = (1e-2, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6)


def lasso_coefficients(X: np.ndarray, threshold: float, tol: float) -> np.ndarray:
    """Fit one Lasso for each row. All share one Gram matrix, as its documentation advises."""
    (n, d), G = X.shape, X @ X.T
    C = np.zeros((n, n))
    for j in range(n):
        others = np.delete(np.arange(n), j)
        gram = G[others][:, others].copy(order="C")
        lasso = Lasso(threshold / d, fit_intercept=False, precompute=gram, tol=tol, max_iter=10**5)
        C[j, others] = lasso.fit(X[others].T, X[j], check_input=False).coef_
    return C


def compare() -> tuple[float, float, str]:
    """Return our seconds for the whole graph, the peer's for its coefficients, and a note."""
    X, y = load("yaleb")
    X = X[y < PEOPLE]
    G = X @ X.T
    threshold = np.abs(G - np.diag(G.diagonal())).max(axis=1).min() / ALPHA

    def objective(C: np.ndarray) -> float:
        return np.sum((X - C @ X) ** 2) / 2 + threshold * np.abs(C).sum()

    least = objective(l1_coefficients(X, ALPHA, outliers=False, affine=False))
    ours = seconds(partial(l1_graph, X, ALPHA))
    for tol in TOLERANCES:
        peer, C = timed(partial(lasso_coefficients, X, threshold, tol))
        excess = objective(C) / least - 1
        if excess <= SLACK:
            break
    return ours, peer, f"Lasso with tol={tol:g}, whose objective is {excess:+.1e} from ours"


def main() -> None:
    ours, peer, note = compare()
    print(f"l1_graph {ours:.2f} s, scikit-learn {peer:.2f} s: {peer / ours:.1f} times ({note})")


if __name__ == "__main__":
    main()
