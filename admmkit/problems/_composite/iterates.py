"""The kernels' points and rows as the engine's iterates and history."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.model.iterate import Iterate, Measured, record
from admmkit.engine.model.statement import Statement
from admmkit.engine.run.state import COLUMNS, mu_column
from admmkit.kernels.quadratic_steps import OF_A_STEP, OF_A_TERM
from admmkit.problems._composite.stepper import Stepper

_OF_ALL = (*OF_A_STEP, *OF_A_TERM)
_LAGRANGIAN, _GAP, _MOMENTUM = map(_OF_ALL.index, ("lagrangian", "gap", "momentum"))


@dataclass(frozen=True)
class State:
    """An iterate as the kernels have it: its flat point, its row of measurements, and its μ.

    That μ is the first term's, at which the Lagrangian in the row was taken.
    """

    point: Array
    row: Array
    mu: float

    @property
    def momentum(self) -> float:
        """1 if the step was extrapolated, and else 0."""
        return float(self.row[_MOMENTUM])

    @property
    def lagrangian(self) -> float:
        """The augmented Lagrangian."""
        return self.row[_LAGRANGIAN]

    def at(self, mu: float) -> "State":
        """Return the state with its Lagrangian at another μ."""
        row = self.row.copy()
        row[_GAP] *= mu / self.mu
        row[_LAGRANGIAN] += row[_GAP] - self.row[_GAP]
        return State(self.point, row, mu)


def first_state(stepper: Stepper, first: Iterate, mus: Sequence[float]) -> State:
    """Return the state of the first iterate of the engine's own ADMM."""
    hs = [term.h for term in first.state.terms]
    zs, ys = [term.z for term in first.parts], [term.y for term in first.parts]
    point, size = stepper.point(first.x, hs, zs, ys), stepper.size
    squares = (point[:size] - point[size : 2 * size]) ** 2
    gap = mus[0] / stepper.reference[0] / 2 * stepper.weights @ squares  # ½ Σ ρ(h − z)²
    row: dict[str, Any] = dict.fromkeys(OF_A_STEP, 0.0)
    row.update(lagrangian=first.plain_lagrangian + gap, gap=gap, objective=first.objective)
    row.update(stationarity=np.inf)
    measures = [getattr(term, name) for term in (first, *first.parts) for name in OF_A_TERM]
    return State(point, np.array([*row.values(), *measures]), mus[0])


def iterate_of(
    statement: Statement, stepper: Stepper, state: State, mus: Sequence[float]
) -> Iterate:
    """Return the iterate of a state. Its arrays are views of the point."""
    values, size, width = state.row.tolist(), stepper.size, len(OF_A_TERM)
    fields = dict(zip(_OF_ALL, values, strict=False))
    zs, ys = stepper.parts.split(state.point[size:]), stepper.parts.split(state.point[2 * size :])
    each = zip(zs, ys, range(len(_OF_ALL), len(values), width), strict=True)
    terms = tuple([Measured(z, Y, *values[i : i + width]) for z, Y, i in each])
    # The engine adds μ/2 ‖z − h‖² to this, and so gets the Lagrangian with the rows' weights.
    plain = fields.pop("lagrangian")
    for mu, term in zip(mus, terms, strict=True):
        plain -= mu / 2 * term.primal_residual * term.primal_residual
    del fields["momentum"], fields["gap"]
    fields.update(
        x=stepper.x_of(state.point),
        z=statement.packed(zs),
        y=statement.packed(ys),
        plain_lagrangian=plain,
        relaxed=bool(fields["relaxed"]),
        memo={},
        parts=terms,
        state=state,
    )
    return record(Iterate, fields)


def history_of(rows: Array, mus: list[tuple[float, ...]], count: int) -> dict[str, list[float]]:
    """Return the history of steps with these rows and these μ, for `count` terms."""
    history = {name: rows[:, i].tolist() for name, i in _places(count)}
    return history | {mu_column(i): [each[i] for each in mus] for i in range(count)}


@cache
def _places(count: int) -> list[tuple[str, int]]:
    """Return the history's columns in a row. Only with several terms does each have its own."""
    names = [(name, "") for name in _OF_ALL]
    names += [(name, f"_{i}") for i in range(count if count > 1 else 0) for name in OF_A_TERM]
    return [(name + term, i) for i, (name, term) in enumerate(names) if name in COLUMNS]
