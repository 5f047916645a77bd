"""The scaling and the solver of a compiled run, which the next solve of a path may use again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from admmkit.engine.model.parts import Parts
from admmkit.penalties.compiled import CompiledPenalty
from admmkit.problems._composite.scaling import limit_factors, scaling_of
from admmkit.problems._composite.solvers import Solver, solver_for
from admmkit.problems._composite.structure import Structure


class Setup(NamedTuple):
    """The solver and the weights of the rows.

    A term's natural μ is the one that suits the curvature of the loss. The solver takes μ as a
    multiple of that.
    """

    solver: Solver
    weights: list[Any]
    natural_mu: tuple[float, ...]
    #: What the weights depend on in the penalties. A solve with an equal key may use them again.
    key: Any
    #: The share of the natural μ that the last run suggests for the next.
    suggested: float = 0.0


def setup_for(
    parts: Parts,
    penalties: Sequence[Any],
    compiled: Sequence[CompiledPenalty],
    scaled: bool,
    earlier: Any,
) -> Setup:
    """Return the `earlier` setup if it fits, or a new one. Unless `scaled`, all weights are 1."""
    alike = isinstance(earlier, Setup) and earlier.solver.structure.is_like(parts)
    structure = earlier.solver.structure if alike else Structure(parts)
    widths, pairs = [g.width for g in compiled], zip(penalties, parts.shapes, strict=True)
    limits = [limit_factors(g, shape, structure.columns) for g, shape in pairs]
    key = scaled, widths, [np.asarray(factors).tobytes() for factors in limits]
    if alike and earlier.key == key:
        return earlier
    weights, natural = scaling_of(structure, parts, penalties, widths, limits)
    if not scaled:
        natural = tuple(mu * float(np.median(w)) for mu, w in zip(natural, weights, strict=True))
        weights = [1.0] * len(weights)
    solver = solver_for(structure, [mu * w for mu, w in zip(natural, weights, strict=True)])
    return Setup(solver, weights, natural, key)
