"""The engine's own ADMM on dense n x n arrays, for any penalty and any `minimize`."""

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.steps import first_iterate
from admmkit.problems._spectral.path import Path


class DenseADMM(Path):
    """The steps of one run, made of the model's `loss`, `lift` and `minimize`."""

    method, first_mu, exact_steps, has_dual = "admm", 0.5, True, True
    squares = 20

    def start(self, zero_dual: bool) -> Iterate:
        """Return P₀ = U₀U₀ᵀ."""
        return first_iterate(self.task.problem, zero_dual, self.task.first)

    def step(self, current: Iterate, previous: Iterate, mu: float, momentum: float) -> Iterate:
        """Take one iteration, with a dense eigensolver."""
        return ADMMProblem.step(self.task.problem, current, previous, mu, momentum)

    def fingerprint(self, x: Array) -> dict[str, float | str]:
        """Return the values of f, h and g near `x`."""
        return ADMMProblem.fingerprint(self.task.problem, x)
