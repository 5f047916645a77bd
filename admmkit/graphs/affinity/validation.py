"""The check that every affinity matrix passes on its way in."""

import numpy as np
from scipy import sparse

from admmkit._arrays import is_asymmetric, precision_of
from admmkit._memory import require_memory
from admmkit._types import Matrix
from admmkit._warn import warn
from admmkit.graphs.rows.table import dense

#: A difference below this share of the largest weight is the rounding of float32.
_ROUNDING = 1e-5
#: The test for distances looks at this many nodes.
_SAMPLE = 60


def check_affinity(affinity: Matrix, built: bool = False) -> Matrix:
    """Return a symmetric float64 copy of an affinity matrix: an array, or CSR if it was sparse.

    A self-loop counts toward its node's degree, as in the paper's Laplacian, unless it is the
    node's only edge. Then it is dropped, and the node is one with no edge.
    """
    W = _as_float(affinity)
    entries = W.data if sparse.issparse(W) else W
    if not np.isfinite(entries).all():
        _refuse(W, ~np.isfinite(entries), "Replace it, with 0 if there is no edge.")
    if (entries < 0).any():
        _refuse(W, entries < 0, "Weights cannot be negative: clip them at 0 or take magnitudes.")

    given, asymmetry = W, abs(W - W.T).max()
    if asymmetry > 0:
        if is_asymmetric(W, precision_of(affinity)):
            warn(
                f"The affinity matrix is not symmetric (a weight and its mirror differ by up to "
                f"{asymmetry:.3g}), so it was symmetrised as (W + W.T) / 2."
            )
        W = (W + W.T) / 2

    lone_loops = (W.diagonal() > 0) & ((W > 0).sum(axis=1) == 1)
    if lone_loops.any():
        W = W - sparse.diags_array(W.diagonal() * lone_loops)
    if W.max() == 0:
        raise ValueError("The affinity matrix has no edges: every weight off its diagonal is 0.")
    if not built and not W.diagonal().any() and (_are_distances(W) or _are_near_distances(given)):
        warn(
            "The affinity matrix looks like distances: its diagonal is zero and it obeys the "
            "triangle inequality. Affinities are large for similar points; convert distances D "
            "with np.exp(-(D / width) ** 2), where width is a typical distance to a neighbour."
        )
    return compact(W) if sparse.issparse(W) else np.ascontiguousarray(W)


def compact(W: Matrix) -> Matrix:
    """Return W as CSR with no stored zeros and the narrowest indices, sharing its data."""
    W = sparse.csr_array(W)
    W.eliminate_zeros()
    if max(W.nnz, W.shape[0]) < 2**31:
        W.indices, W.indptr = (a.astype(np.int32, copy=False) for a in (W.indices, W.indptr))
    return W


def _as_float(affinity: Matrix) -> Matrix:
    try:
        W = affinity if sparse.issparse(affinity) else np.asarray(affinity)
        if W.ndim == 2 and W.dtype.kind == "O":
            W = W.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The affinity must be a square matrix of numbers ({error}).") from None
    if W.ndim != 2 or W.shape[0] != W.shape[1] or W.shape[0] < 2:
        raise ValueError(
            f"The affinity must be a square matrix of at least 2 nodes, not of shape {W.shape}. "
            "To cluster the rows of a table, use SparseSpectralClustering or admmkit.graphs."
        )
    if W.dtype.kind not in "biuf":
        raise ValueError(f"The affinity must hold real numbers, not {W.dtype}.")
    if sparse.issparse(W):
        W = sparse.csr_array(W.astype(float))
        W.sum_duplicates()
        return W
    require_memory(
        3 * 8.0 * W.size,
        f"A dense affinity matrix of {len(W):,} nodes",
        "Pass a sparse one, such as admmkit.graphs.neighbors_graph makes.",
    )
    return np.array(W, dtype=float, order="C")


def _refuse(W: Matrix, bad: np.ndarray, advice: str) -> None:
    first = int(bad.argmax())
    if sparse.issparse(W):
        row, column = int(np.searchsorted(W.indptr, first, "right")) - 1, int(W.indices[first])
    else:
        row, column = divmod(first, len(W))
    weight = W[row, column]
    name = "NaN" if np.isnan(weight) else "infinity" if np.isinf(weight) else "a negative weight"
    raise ValueError(
        f"The affinity matrix has {name} at ({row}, {column}): row {row}, column {column} "
        f"is {weight}. {advice}"
    )


def _are_distances(W: Matrix) -> bool:
    """Say whether the weights, of most pairs of nodes, look like distances."""
    nodes = np.linspace(0, W.shape[0] - 1, min(W.shape[0], _SAMPLE)).astype(int)
    D = W[nodes][:, nodes]
    D = dense(D)
    if len(D) < 4 or np.mean(D > 0) < 0.5:
        return False
    D = D / D.max()
    if (D[:, :, None] > D[:, None, :] + D[None, :, :] + _ROUNDING).any():
        return False
    # Weights that are all alike obey the inequality too. But once the mean is taken out, the
    # structure of affinities lies in large positive eigenvalues, and that of distances in negative.
    np.fill_diagonal(D, D.sum() / (D.size - len(D)))
    centred = D - D.mean(0) - D.mean(1)[:, None] + D.mean()
    return bool(np.sum(np.linalg.eigvalsh(centred) ** 3) < -1e-12)


def _are_near_distances(W: Matrix) -> bool:
    """Say whether the weights look like the distances to each node's near neighbours.

    They obey the triangle inequality, and a heavier edge has fewer neighbours in common, where an
    affinity has more.
    """
    weights, shared = [], []
    for node in np.linspace(0, W.shape[0] - 1, min(W.shape[0], _SAMPLE // 2)).astype(int):
        row = sparse.csr_array(W[[node]])
        near, own = row.indices[row.data > 0][:_SAMPLE], row.data[row.data > 0][:_SAMPLE]
        if len(near) < 3 or np.ptp(own) == 0:
            continue
        D = dense(W[near][:, near] if sparse.issparse(W) else W[np.ix_(near, near)])
        D = np.maximum(D, D.T)
        slack = _ROUNDING * own.max()
        broken = (own + own[:, None] + slack < D) | (np.abs(own - own[:, None]) - slack > D)
        if (broken & (D > 0)).any():
            return False
        common = np.count_nonzero(D, axis=1)
        weights.append((own - own.mean()) / own.std())
        shared.append((common - common.mean()) / (common.std() or 1))
    products = np.concatenate([np.zeros(1), *map(np.multiply, weights, shared)])
    return bool(products.sum() < -5 * np.sqrt(len(products)))  # five standard errors
