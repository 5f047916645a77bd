"""Whether a verdict can be trusted: the tables of docs/theory.md.

Every problem is a subclass as a user would write it, so the engine does not rescale it.
"""

import math
import time
import warnings
from collections import Counter, defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from admmkit import ADMMProblem
from admmkit.penalties import Box
from benchmarks.parts import chosen_parts
from benchmarks.quadratic_programs import Program, public_programs
from tests.convex import VERDICTS
from tests.invariance import Case, case


def _group(planted: Case) -> str:
    if "inner solver" in planted.kind:
        return "inner solver"
    if planted.kind in ("indefinite", "orthogonal"):
        return planted.kind
    if "mcp" in planted.kind:
        return "MCP"
    return "convex, claimed" if planted.problem.convex else "convex, not claimed"


def _tally(factor: float, large: bool, max_iter: int, seconds: float = math.inf) -> None:
    counts: dict[str, Counter] = defaultdict(Counter)
    for seed in range(1000):
        planted = case(seed, factor, large)
        end = time.process_time() + seconds
        result = planted.problem.solve(
            max_iter=max_iter, callback=lambda _, t=end: time.process_time() > t
        )
        right = "right" if result.status is planted.status else "undecided"
        outcome = "false" if planted.is_false(result) else right
        for name in (_group(planted), "all", *["above 200 unknowns"] * (result.x.size > 200)):
            counts[name][outcome] += 1
        if outcome == "false":
            print(f"False: seed {seed}, {planted.kind}, {result}", flush=True)
    for name, count in sorted(counts.items()):
        print(f"{name:22}", *(f"{count[k]:5} {k}" for k in ("right", "undecided", "false")))


def planted() -> None:
    """Solve 1,000 planted problems of 4 to 2,000 unknowns, with factors up to 1e3."""
    _tally(1e3, True, max_iter=10_000, seconds=2)


def extreme() -> None:
    """Solve 1,000 small ones with factors up to 1e8, and origins up to 1e6 units away."""
    _tally(1e8, False, max_iter=200)


class _Natural(ADMMProblem):
    """A quadratic program whose origin is `shift` away in every coordinate."""

    convex = True

    def __init__(self, program: Program, shift: float) -> None:
        self.P, self.A, origin = program.P, program.A, np.full(len(program.q), shift)
        self.q, moved = program.q - self.P @ origin, self.A @ origin
        self.penalty, self.mu = Box(program.l + moved, program.u + moved), None

    def initial_point(self):
        return np.zeros(len(self.q))

    def loss(self, x):
        return x @ (self.P @ x) / 2 + self.q @ x

    def lift(self, x):
        return self.A @ x

    def minimize(self, target, mu, x):
        if mu != self.mu:
            self.mu, self.factors = mu, splu(sparse.csc_array(self.P / mu + self.A.T @ self.A))
        return self.factors.solve(self.A.T @ target - self.q / mu)


def public() -> None:
    """Solve the public quadratic programs, as they are and with their origins moved."""
    programs = dict(public_programs())
    for shift in (0.0, 1e3, 1e6):
        counts: Counter = Counter()
        for name, program in programs.items():
            result = _Natural(program, shift).solve(max_iter=1500)
            right = result.converged and program.is_right(result.x - shift)
            outcome = "right" if right else "false" if result.status in VERDICTS else "undecided"
            counts[outcome] += 1
            if outcome == "false":
                print(f"False: {name}, {result}", flush=True)
        print(f"Origin moved by {shift:g}: {dict(counts)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (planted, extreme, public)}
    for name in chosen_parts(parts, __doc__):
        parts[name]()
