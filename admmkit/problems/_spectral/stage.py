"""One solve of `SparseSpectral`, as the engine is handed it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.adapter.stages import ProblemStage
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.run.result import Result
from admmkit.engine.run.settings import Settings
from admmkit.linalg.stiefel import orthonormalize
from admmkit.manifolds.product import Free
from admmkit.penalties.parameters import parameter_sums
from admmkit.problems._spectral.path import KernelPath, Path


class SpectralStage(ProblemStage):
    """The problem on the path that its `solve` chose."""

    def __init__(
        self, problem: Any, settings: Settings, make_path: Callable[[Any], Path], automatic: dict
    ) -> None:
        self.make_path, self.settled = make_path, automatic
        super().__init__(problem, settings)

    def make_method(self, settings: Settings) -> Path:
        """Return the path."""
        self.path = self.make_path(self.problem)
        return self.path

    def fingerprint(self, x: Array) -> dict[str, float | str]:
        """Return the problem's values, and the path's."""
        if isinstance(self.path, KernelPath):
            return self.path.fingerprint(x) | self.given.fingerprint(x)
        generic = parameter_sums([self.given.penalty]) | ADMMProblem.fingerprint(self.given, x)
        return generic | self.given.fingerprint(x)

    def automatic(self) -> dict[str, Any]:
        """Return the weights and the graph that the user left open."""
        return self.settled

    def random_point(self, best: Result, rng: np.random.Generator, far: bool) -> Array:
        """Return the best U with noise, since a rotation of it is the same clustering."""
        return orthonormalize(Free().random_like(best.x, rng, far))

    def finish(self, result: Result) -> Result:
        """Return what the problem makes of the path's verdict."""
        return super().finish(self.path.judge(result))
