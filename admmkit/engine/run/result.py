"""What a solve returns."""

from dataclasses import dataclass, field, fields
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from admmkit._types import Array
from admmkit.engine.run.assumptions import Assumptions
from admmkit.engine.run.monitors import Violation
from admmkit.linalg.cells import cells_of, dense_with
from admmkit.storage import codec
from admmkit.storage.records import as_tree, from_tree


class Status(Enum):
    """Why a run ended.

    Attributes
    ----------
    CONVERGED
        The certificate is within `tol`. No other status says that the point is stationary.
    STALLED
        The iterates stopped moving without the certificate, or a logistic loss has no minimum.
    INFEASIBLE, UNBOUNDED
        No x meets the hard limits; the objective falls without end. Only a model that says
        ``convex = True`` can end so, and ``result.direction`` is the evidence.
    MAX_ITER, MAX_TIME
        A limit was reached.
    DIVERGED
        A value was NaN or infinite; the result is the last good iterate.
    INTERRUPTED
        The callback stopped the run, or Ctrl-C did; after Ctrl-C the result is the best iterate.
    """

    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    DIVERGED = "diverged"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"

    def __str__(self) -> str:
        return self.name


class InMemory:
    """Something that is worth keeping for the next solve, but not worth storing or comparing."""

    def __init__(self, item: Any = None) -> None:
        self.item = item

    def __eq__(self, other: object) -> bool:
        return isinstance(other, InMemory)

    def __hash__(self) -> int:
        return 0

    def __reduce__(self) -> Any:
        return InMemory, ()


class RunRecord(NamedTuple):
    """What a result holds beside the model's outputs, whose names must stay free for the model."""

    y: Any = None
    direction: Any = None
    method: str | None = None
    start_objectives: Any = None
    #: The thin SVD of a matrix that is the answer, and the names of outputs that are formed from it
    #: when first read, each with a sparse matrix of entries that replace its own, or None.
    factors: tuple[Any, ...] | None = None
    deferred: dict[str, Any] | None = None
    #: For a run that starts from this result: how far each μ grew, and the method's factorisations.
    mu_growth: tuple[float, ...] = ()
    reusable: InMemory = InMemory()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The answer of a run, and the evidence for it.

    Attributes
    ----------
    x, z : ndarray
        The model's variable and the penalty's. `z` has the exact zeros; it is None where the
        model never forms it. With named blocks `x` is a dict, and with several penalties `z` is a
        tuple.
    objective : float
        f + g∘h at a point that is returned, never the Lagrangian: at `x`, or else at `z` where a
        hard limit or a count of non-zeros acts on x itself. A limit on h(x) counts as met once
        it is within `tol`, and until then the objective is infinite.
    stationarity, tol : float
        The certificate at `x`, and the value that counts as converged.
    status : Status
        Why the run ended.
    message : str
        The same in words, with what to change.
    n_iter, n_rejected : int
        The steps that were accepted, and those taken back.
    elapsed : float
        Seconds spent in the iteration, of all starts together.
    history : dict of str to ndarray
        One value for each accepted iteration; ``pandas.DataFrame(result.history)`` takes it.
    assumptions : Assumptions
        Whether the convergence theorem covers the run.
    violations : tuple of Violation
        What the monitors found.
    outputs : dict
        What the model adds, such as ``labels``. Each is an attribute of the result too.
    """

    x: Any
    z: Any
    objective: float
    stationarity: float
    tol: float
    status: Status
    message: str
    n_iter: int
    n_rejected: int
    elapsed: float
    history: dict[str, Array]
    assumptions: Assumptions
    violations: tuple[Violation, ...]
    outputs: dict[str, Any] = field(default_factory=dict)
    run_record: RunRecord = field(default_factory=RunRecord)

    # A model's own output of any of these names comes first.
    @property
    def y(self) -> Any:
        """The dual Y, shaped like `z`. None where the model never forms it."""
        return self.outputs.get("y", self.run_record.y)

    @property
    def direction(self) -> Any:
        """The unit ray along which Y goes if ``INFEASIBLE``, or x if ``UNBOUNDED``; else None."""
        return self.outputs.get("direction", self.run_record.direction)

    @property
    def method(self) -> Any:
        """What took the steps: ``"admm"`` only if each x-step read z and Y. None in an old file.

        Several methods in turn are joined by "+", and a model's own `step` is ``"custom"``.
        """
        return self.outputs.get("method", self.run_record.method)

    @property
    def start_objectives(self) -> Any:
        """The objective at which each of the `n_starts` runs ended, in their order."""
        each = self.run_record.start_objectives
        return self.outputs.get(
            "start_objectives", np.array([self.objective]) if each is None else each
        )

    @property
    def factors(self) -> Any:
        """The thin SVD ``(U, s, Vt)`` of a low-rank model's matrix. None for other models."""
        return self.outputs.get("factors", self.run_record.factors)

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """Return ``low_rank[rows, columns]`` from the factors, without forming the matrix.

        Parameters
        ----------
        rows, columns : array-like of int
            The places of the cells, counted from 0. The two are broadcast together.
        """
        if self.run_record.factors is None:
            raise ValueError("Only the result of a low-rank model has cells to predict.")
        return cells_of(self.run_record.factors, rows, columns)

    @property
    def converged(self) -> bool:
        """Whether the status is ``CONVERGED``."""
        return self.status is Status.CONVERGED

    def __getattr__(self, name: str) -> Any:
        outputs = vars(self).get("outputs", {})
        record = vars(self).get("run_record", RunRecord())
        if name in outputs:
            return outputs[name]
        if name not in (deferred := record.deferred or {}):
            added = [*outputs, *deferred]
            raise AttributeError(f"This result has no {name!r}; its model adds {added}.")
        return vars(self).setdefault(name, dense_with(record.factors, deferred[name], name))

    def __dir__(self) -> list[str]:
        return [*{*super().__dir__(), *self.outputs, *(self.run_record.deferred or ())}]

    def __repr__(self) -> str:
        words = "".join(f", {k}={v!r}" for k, v in self.outputs.items() if isinstance(v, str))
        approximate = self.outputs.get("approximate", False)
        return (
            f"Result({self.status} after {self.n_iter} iterations in {self.elapsed:.2g} s, "
            f"objective={self.objective:.6g}, stationarity={self.stationarity:.2g}{words}"
            f"{', approximate' if approximate else ''})"
        )

    def save(self, path: codec.StrPath) -> None:
        """Write the whole result to a file, atomically and without pickle.

        Parameters
        ----------
        path : str or path
            The file, which is a NumPy ``.npz`` archive whatever its name.
        """
        content = {item.name: as_tree(getattr(self, item.name)) for item in fields(self)}
        del content["run_record"]["reusable"]
        codec.write(path, "result", content | {"status": self.status.value})

    @classmethod
    def load(cls, path: codec.StrPath, *, memory: float | str | None = None) -> "Result":
        """Read a result that `save` wrote, or a checkpoint, of this or any earlier release.

        A checkpoint opens as an ``INTERRUPTED`` result at its last iterate, with no outputs.

        Parameters
        ----------
        path : str or path
            The file. A damaged one is refused with a ValueError.
        memory : float or str, optional
            The most that it may unpack to, in bytes or as "2GB"; by default 80% of the machine's.
        """
        content = codec.read(path, "result", "checkpoint", memory=memory)
        with codec.refusing_damage(path, "result"):
            if "run" in content:
                content = _from_checkpoint(content)
            for tree, name in ((content, "z"), *((content["run_record"], n) for n in _OF_TERMS)):
                if isinstance(tree.get(name), list):
                    tree[name] = tuple(tree[name])
            return from_tree(cls, content | {"status": Status(content["status"])})


_OF_TERMS = ("y", "direction")


def _from_checkpoint(content: dict[str, Any]) -> dict[str, Any]:
    """Return what `Result.save` would have written of a run that was interrupted there."""
    run = content["run"]
    last, n_iter = run["current"], len(run["history"]["mu"])
    record = {"y": last["y"], "method": "+".join(run["methods"]) or None}
    if earlier := content.get("earlier_starts"):
        record["start_objectives"] = np.array([*earlier["objectives"], last["objective"]])
    return {
        **{name: last[name] for name in ("x", "z", "objective", "stationarity")},
        **{name: run[name] for name in ("n_rejected", "elapsed", "history", "violations")},
        **{name: content[name] for name in ("tol", "assumptions")},
        "status": Status.INTERRUPTED.value,
        "message": f"A checkpoint after {n_iter} iterations. Pass it to solve to carry on.",
        "n_iter": n_iter,
        "run_record": record,
    }
