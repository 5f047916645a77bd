"""Step sizes in the units of each row, which is the same as scaling the rows and columns.

Row e of term t gets the step size μₜ·wₑ. The problem itself is never rescaled, so x, z and Y stay
in the user's units.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from admmkit.engine.model.parts import Parts
from admmkit.kernels.equilibration import equilibrated
from admmkit.operators.base import Shape
from admmkit.penalties.base import is_compiled, lipschitz_of, weak_convexity_of
from admmkit.penalties.convex import Box
from admmkit.penalties.limits import without_placeholders
from admmkit.problems._composite.structure import Structure

#: The factors in the weight of an equality, which is always active, and of a row with no limits,
#: which never is.
_EQUALITY, _FREE = 1e3, 1e-6
#: A nonconvex penalty raises a step size to three times its weak convexity, unless that would
#: multiply it by more than this.
_MOST_RAISE = 10.0
#: A limit beyond this gives the data a size only if nothing else does.
_VAST = 1e19
#: The squares of larger numbers would overflow.
_LARGEST = 1e150


def scaling_of(
    structure: Structure,
    parts: Parts,
    penalties: Sequence[Any],
    widths: Sequence[int],
    limits: Sequence[Any],
) -> tuple[list[Any], tuple[float, ...]]:
    """Return each term's weights, and its natural μ, at which they suit the curvature of the loss.

    A term has one weight for every `width` entries. `limits` has its `limit_factors`.
    """
    k = structure.columns
    measure = _of_rows if structure.explicit else _by_products
    measure = _of_transform if structure.transform else measure
    with np.errstate(all="ignore"):
        curvatures, scales, found = measure(structure)
    if not max(np.max(scales), parts.at_zero[0], np.abs(parts.at_zero[1]).max()) < _LARGEST:
        raise ValueError(
            f"The loss, its gradient or its curvature is beyond {_LARGEST:g}, and their squares "
            "would overflow. Scale the data nearer to 1."
        )
    rhos = [_tied(w, max(width // k, 1)) for w, width in zip(found, widths, strict=True)]
    rhos = [_of_entries(rho, shape, k) for rho, shape in zip(rhos, parts.shapes, strict=True)]
    unit = 1.0
    if not np.all(curvatures):
        slope = np.linalg.norm(parts.at_zero[1].reshape(-1, k).T / np.sqrt(scales))
        unit = _slope_over_size(penalties, parts, rhos, float(slope))
    weights, natural = [], []
    for g, rho, factors in zip(penalties, rhos, limits, strict=True):
        rho = unit * rho
        if 0 < (least := 3 * weak_convexity_of(g)) < math.inf:
            rho = np.where(least <= _MOST_RAISE * rho, np.maximum(rho, least), rho)[()]
        # One μ stands for all rows. The paper's lemmas, for a smooth penalty, need a lower bound
        # on the step sizes. Any other penalty is audited by its prox, and a fixed point of the
        # prox at one step size is also one at any larger, so there μ is the upper bound.
        natural.append(float((np.min if lipschitz_of(g) < math.inf else np.max)(rho)))
        weights.append(rho / natural[-1] * (1.0 if structure.transform else factors))
    return weights, tuple(natural)


def limit_factors(penalty: Any, shape: Shape, columns: int) -> Any:
    """Return the factor in each entry's weight: above 1 for an equality, below for a free entry.

    If x has several `columns`, they share one factorisation and so one factor for each row.
    """
    if not isinstance(penalty, Box):
        return 1.0
    penalty = without_placeholders(penalty)
    free = (penalty.lower == -math.inf) & (penalty.upper == math.inf)
    factors = np.where(penalty.lower == penalty.upper, _EQUALITY, np.where(free, _FREE, 1.0))
    if columns > 1 and factors.ndim:
        by_row = np.broadcast_to(factors, shape).reshape(-1, columns).max(axis=1)
        return _of_entries(np.minimum(by_row, 1.0), shape, columns)
    return factors[()]


# Each of these three returns the curvature of the loss along each column, the squared scale of
# that column, and for each term the weights that give its rows length 1, or 0 for an empty row.


def _of_rows(structure: Structure) -> tuple[Any, Any, list[Any]]:
    Q, K = structure.matrices
    if structure.parts.loss.convex:
        curvatures = Q.band(0)[:, 0]
    else:
        owners = np.repeat(np.arange(Q.n), Q.P.lengths.astype(int))
        curvatures = np.sqrt(np.bincount(owners, Q.P.values**2, Q.n))
    scales, weights = equilibrated(K, curvatures)
    found, start = [], 0
    for shape in structure.parts.shapes:
        found.append(weights[start : (start := start + math.prod(shape) // structure.columns)])
    return curvatures, scales, found


def _by_products(structure: Structure) -> tuple[Any, Any, list[Any]]:
    parts, k = structure.parts, structure.columns
    sizes = parts.loss_sizes(parts.init)
    scales = sizes.curvature
    if not scales.all():
        scales = parts.units(sizes).columns.reshape(parts.shape) ** 2
    squares = (S.apply(1 / scales).ravel()[::k] for S in parts.squares)
    found = [1 / np.where(each > 0, each, np.inf) for each in squares]
    return sizes.curvature, scales.ravel()[::k], found


def _of_transform(structure: Structure) -> tuple[Any, Any, list[Any]]:
    curvature, *means = map(np.mean, structure.spectra(str(structure.transform)) or ())
    scale, parts = curvature or 1.0, structure.parts
    shares = [math.prod(shape) / parts.init.size for shape in parts.shapes]
    weights = [scale * share / (mean or 1) for share, mean in zip(shares, means, strict=True)]
    return curvature, scale, weights


def _tied(weights: Any, count: int) -> Any:
    """Return one weight for every `count` rows, from their mean square, and fill in empty rows."""
    if not isinstance(weights, np.ndarray) or (count == 1 and weights.all()):
        return weights
    squares = ((weights > 0) / np.where(weights > 0, weights, 1.0)).reshape(-1, count).mean(axis=1)
    return np.repeat(1 / np.where(squares > 0, squares, squares.mean() or 1.0), count)


def _of_entries(of_rows: Any, shape: Shape, columns: int) -> Any:
    """Return one value for each row, repeated over its columns; a number is left as it is."""
    if not isinstance(of_rows, np.ndarray):
        return of_rows
    return (np.repeat(of_rows, columns) if columns > 1 else of_rows).reshape(shape)


def _slope_over_size(penalties: Sequence[Any], parts: Parts, rhos: list, slope: float) -> float:
    """Return about ‖Y‖/‖z‖ in scaled units: the slope of the objective over the size of the data.

    That is the natural μ where the loss has too little curvature to give one. It is 1 if the data
    have no size. `slope` is that of the loss at zero.
    """
    roots = [np.sqrt(np.full(shape, rho)) for rho, shape in zip(rhos, parts.shapes, strict=True)]
    size = vast = 0.0
    # The size is the largest of a term's offset, its least feasible point, and its limits.
    opened = map(without_placeholders, penalties)
    for g, offset, root in zip(opened, parts.offsets, roots, strict=True):
        lengths = [] if offset is None else [np.linalg.norm(root * offset)]
        lengths.append(np.linalg.norm(root * g.prox(0 * root, 0.0)))
        if isinstance(g, Box):
            given = np.abs([np.broadcast_to(side, root.shape) for side in (g.lower, g.upper)])
            limits = np.sort((root * given)[(given > 0) & (given < _VAST)])
            lengths += [limits[limits.size // 2] * math.sqrt(limits.size)] if limits.size else []
            vast = max(vast, float((root * given)[given < math.inf].max(initial=0.0)))
        elif not is_compiled(g) and (far := g.prox(1e100 + 0 * root, 0.0)).max() < 1e99:
            lengths.append(np.linalg.norm(root * far))
        size = max(size, *map(float, lengths))
    size = size or vast
    for g, root in zip(penalties, roots, strict=True):
        if size and not isinstance(g, Box):
            value = abs(g.value(size / math.sqrt(root.size) / root))
            slope += value / size if value < math.inf else 0.0
    return slope / size if slope and size else 1.0
