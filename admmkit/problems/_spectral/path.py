"""What every way of solving `SparseSpectral` has to offer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.result import Result
from admmkit.kernels.passes import Passes, split_bands
from admmkit.penalties.base import formula_of
from admmkit.problems._spectral.graph import ClusterGraph
from admmkit.problems._spectral.rehearsal import MOST_STEPS, Rehearsal
from admmkit.problems._spectral.subspace import SubspaceStep

#: The n x k arrays alive at the peak: three iterates, a step's temporaries, and the eigensolver's.
_THIN_ARRAYS = 20


@dataclass(frozen=True)
class Task:
    """What one solve is given."""

    problem: ADMMProblem
    graph: ClusterGraph
    penalty: Any
    #: The first U of this solve, and the `init` that the problem was made with, if any.
    first: Array
    init: Array | None
    client: Any = None
    #: Whether even the first step may be accelerated: there is momentum, and no monitor.
    eager: bool = False


class Path(ABC):
    """The steps of one solve. The class tells what they need, before any work is done."""

    #: What `solve` takes as ``method`` for it, and the result reports.
    method: ClassVar[str]
    #: The first μ, as a share of the penalty's Lipschitz constant.
    first_mu = 1.0
    #: Whether its U-steps are solved to full accuracy.
    exact_steps: ClassVar[bool] = False
    #: Whether it keeps a dual that the paper's lemmas speak of.
    has_dual: ClassVar[bool] = False
    approximate: ClassVar[bool] = False
    #: The n x n arrays that it keeps, and the n x k ones for each band of a pass, whose sums
    #: reach down two thirds of the rows on average.
    squares: ClassVar[int] = 0
    per_band: ClassVar[float] = 0.0

    def __init__(self, task: Task) -> None:
        self.task, self.L = task, task.graph.L

    @classmethod
    def n_bytes(cls, n: int, k: int) -> float:
        """Return the memory that it takes beside the graph."""
        thin = _THIN_ARRAYS + len(split_bands(n, k)) * cls.per_band
        return 8.0 * n * (thin * k + cls.squares * n)

    def options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return the options for the engine, from those that the user gave."""
        return given

    @abstractmethod
    def start(self, zero_dual: bool) -> Iterate:
        """Return the first iterate."""

    @abstractmethod
    def step(self, current: Iterate, previous: Iterate, mu: float, momentum: float) -> Iterate:
        """Take one iteration."""

    @abstractmethod
    def fingerprint(self, x: Array) -> dict[str, float | str]:
        """Return values that tell this problem and path from any other."""

    def judge(self, result: Result) -> Result:
        """Return the engine's result with the verdict that the user should get."""
        return result


class KernelPath(Path):
    """A path on the compiled passes, which never form UUᵀ whole."""

    may_rehearse: ClassVar[bool] = True
    #: Of the U-step's preconditioner. Momentum makes up for this much, but not for 0.5.
    inverse_error: ClassVar[float] = 0.3

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.passes = Passes.of(task.graph.n, *formula_of(task.penalty))
        # A penalty that differs from entry to entry, or is flat, gives no guide to longer steps.
        uniform = not any(map(np.ndim, self.passes.parameters))
        guide = task.penalty if uniform and np.any(task.penalty.gradient(task.first)) else None
        self.subspace = SubspaceStep(self.L, task.first, guide, self.inverse_error)
        rehearsal = Rehearsal(self.subspace, self.passes, task.graph.k)
        self.rehearsal = rehearsal if self.may_rehearse and rehearsal.pays else None

    def step(self, current: Iterate, previous: Iterate, mu: float, momentum: float) -> Iterate:
        """Take a rehearsed step where one is allowed, and otherwise a single U-step."""
        memo = current.memo
        reach, first = memo.get("reach", MOST_STEPS), "count" not in memo
        if self.rehearsal and reach >= 2 and (self.task.eager if first else momentum):
            slope = self._slope(current)
            U, kept = self.rehearsal.advance(current.x, slope, current.stationarity, memo, mu)
            after = self._arrive(current, U, kept | {"reach": min(2 * reach, MOST_STEPS)}, mu, None)
            # The loop takes back only what had momentum, so the first step is judged here.
            if momentum or after.lagrangian(mu) < current.lagrangian(mu):
                return after
        U, kept = self.subspace.advance(current.x, self._pull(current, mu), memo, mu, momentum)
        # A restart means that the model may have misled, so the next rehearsals are shorter.
        kept["reach"] = min(2 * reach, MOST_STEPS) if momentum or first else max(reach / 8, 0.01)
        return self._arrive(current, U, kept, mu, momentum)

    @abstractmethod
    def _slope(self, current: Iterate) -> Array:
        """Return the objective's Riemannian gradient."""

    @abstractmethod
    def _pull(self, current: Iterate, mu: float) -> Array:
        """Return the Riemannian gradient of what the U-step minimises."""

    @abstractmethod
    def _arrive(
        self, current: Iterate, U: Array, kept: dict[str, Any], mu: float, momentum: float | None
    ) -> Iterate:
        """Finish the iteration at U, by one pass. A rehearsed step has no `momentum`."""

    def fingerprint(self, x: Array) -> dict[str, float | str]:
        """Return values that tell this problem and path from any other."""
        probe, init = np.random.default_rng(0).standard_normal((len(x), 2)), self.task.init
        parameters = formula_of(self.task.penalty)[1]
        return {
            "method": self.method,
            "Laplacian at a test point": float(np.vdot(probe, self.L @ probe)),
            "penalty": type(self.task.penalty).__name__,
            "init": "None" if init is None else float(np.sum((probe.T @ init) ** 2)),
            **{f"penalty parameter {i}": float(np.sum(p)) for i, p in enumerate(parameters)},
        }
