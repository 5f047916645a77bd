"""The stages that lead up to a low-rank model's weights and start."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from admmkit.engine.adapter.stages import ProblemStage
from admmkit.engine.adapter.statement import statement_of
from admmkit.engine.methods.base import Method
from admmkit.engine.model.iterate import Iterate
from admmkit.engine.run.result import Result
from admmkit.engine.run.schedules import Schedule
from admmkit.engine.run.settings import Settings
from admmkit.engine.run.state import Run
from admmkit.engine.solve.stage import OneTerm, Stage
from admmkit.linalg.truncated import SMALL, SPARE, Factors

#: On a large matrix, cheap steps come this near to rest before the last stage's exact ones.
POLISH_TOL = 5e-5


class Search(Method):
    """The steps of one such stage, which work on factors.

    Its state has ``done``, and the numbers by which `following` decides. A checkpoint keeps only
    the numbers of a finished stage, so its arrays may start the next stage but decide nothing.
    """

    def __init__(self, model: Any, settings: Settings, penalty: Any) -> None:
        """`penalty` stands in for the g that is yet to be found, and must be as smooth."""
        super().__init__(statement_of(model, penalty=penalty), settings)
        self.model = model

    def momentum(self, run: Run) -> float:
        """Return 0: what the search finds must not depend on the options of a solve."""
        return 0.0

    @abstractmethod
    def schedule(self) -> Schedule:
        """Return its rule for μ."""

    @abstractmethod
    def weights(self) -> dict[str, Any]:
        """Return the attributes with which the model would be the problem of this stage."""

    @abstractmethod
    def following(self, state: Any) -> "Search | Factors | None":
        """Return the next search, or the last stage's start, which is None in a resumed run."""


class SearchStage(Stage):
    """A search, as the engine is handed it."""

    last, may_move_on = False, True

    def __init__(self, search: Search, course: Any) -> None:
        """`course` is the solve's `Course`."""
        super().__init__(search, search.model.default_max_iter)
        self.search, self.course = search, course

    def default_schedule(self) -> Schedule:
        """Return the search's."""
        return self.search.schedule()

    def schedule_subjects(self) -> Sequence[Any]:
        """Return the one term."""
        mus: Any = self.search.first_mu()
        return [OneTerm(None, self.statement.penalties[0], mus[0])]

    def fingerprint(self, x: Any) -> dict[str, float | str]:
        """Return the model's."""
        return self.search.model.fingerprint(x)

    def automatic(self) -> dict[str, Any]:
        """Return what the user left open."""
        return self.course.automatic | {"start": "automatic"}

    def fits(self, x: Any) -> tuple[Any, Any]:
        """Compare the shapes of the matrices, since the factors may grow."""
        return shape_of(x), self.course.shape

    def following(self, iterate: Iterate) -> Stage | None:
        """Return the next stage, once this one is done."""
        if not iterate.state.done:
            return None
        if isinstance(after := self.search.following(iterate.state), Search):
            return SearchStage(after, self.course)
        return self.course.last_stage(self.search.weights(), after)

    def again(self) -> Stage:
        """Return the last stage, since every start is to have the weights that the first found."""
        return ProblemStage(self.search.model, self.settings)

    def milestone(self, iterate: Iterate) -> Iterate:
        """Return the numbers alone."""
        state = iterate.state
        arrays = [f.name for f in fields(state) if not np.isscalar(getattr(state, f.name))]
        return iterate.changed(
            x=None, z=None, y=None, state=replace(state, **dict.fromkeys(arrays))
        )

    def finish(self, result: Result) -> Result:
        """Return the outputs of a run that stopped here, and its objective on all the data.

        The weights are the user's where there are any, and else those of this stage.
        """
        model = self.course.with_weights(self.search.weights())
        return model.finish(replace(result, objective=statement_of(model).objective(result.x)))


def shape_of(x: Any) -> tuple[int, ...]:
    """Return the shape of a matrix that is an array or a dict of factors."""
    return (len(x["U"]), x["Vt"].shape[1]) if isinstance(x, dict) else np.shape(x)


def is_large(shape: tuple[int, ...]) -> bool:
    """Say whether a matrix is so large that subspace iteration is quicker than full SVDs."""
    return math.prod(shape) >= SMALL**2


def block_width(rank: int) -> int:
    """Return the number of vectors in a step's subspace, to which the rank can grow."""
    return rank + max(SPARE, rank // 3)


def spare_share(rank: int, shape: tuple[int, ...], count: float) -> float:
    """Return the share of `count` entries that is left over by a matrix's degrees of freedom."""
    return 1 - rank * (sum(shape) - rank) / max(count, 1)
