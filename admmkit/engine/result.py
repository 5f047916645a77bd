"""What a solve returns."""

from dataclasses import asdict, dataclass, field, fields
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from admmkit._memory import require_memory
from admmkit._types import Array
from admmkit.engine import storage
from admmkit.engine.assumptions import Assumptions
from admmkit.engine.monitors import Violation
from admmkit.kernels.cells import product_at
from admmkit.kernels.threads import within_thread_limit


class Status(Enum):
    """Why a run ended.

    Attributes
    ----------
    CONVERGED
        The certificate is within `tol`. No other status says that the point is stationary.
    STALLED
        The iterates stopped moving without the certificate.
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
        f(x) + g(h(x)) at `x`, never the Lagrangian. Where g jumps between h(x) and z, as a hard
        limit or a count of non-zeros does, it is taken at z.
    stationarity, tol : float
        The certificate at `x`, and the value that counts as converged.
    status : Status
        Why the run ended.
    message : str
        The same in words, with what to change.
    n_iter, n_rejected : int
        The steps that were accepted, and those taken back.
    elapsed : float
        Seconds spent in the iteration.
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
    _y: Any = None
    _direction: Any = None
    #: What else a run that starts from this result can use.
    _warmth: dict[str, Any] = field(default_factory=dict)
    _factors: Any = None
    #: Outputs that are formed when first asked for: the product of the factors, with the stored
    #: entries of a sparse matrix, if one is given, in their places.
    _deferred: dict[str, Any] = field(default_factory=dict)

    # A model's own output of any of these names comes first.
    @property
    def y(self) -> Any:
        """The dual Y, shaped like `z`. None where the model never forms it."""
        return self.outputs.get("y", self._y)

    @property
    def direction(self) -> Any:
        """The unit ray along which Y goes if ``INFEASIBLE``, or x if ``UNBOUNDED``; else None."""
        return self.outputs.get("direction", self._direction)

    @property
    def factors(self) -> Any:
        """The thin SVD ``(U, s, Vt)`` of a low-rank model's matrix. None for other models."""
        return self.outputs.get("factors", self._factors)

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """Return ``low_rank[rows, columns]`` from the factors, without forming the matrix.

        Parameters
        ----------
        rows, columns : array-like of int
            The places of the cells, counted from 0. The two are broadcast together.
        """
        if self._factors is None:
            raise ValueError("Only the result of a low-rank model has cells to predict.")
        U, s, Vt = self._factors
        i, j = np.broadcast_arrays(
            _places("rows", rows, len(U)), _places("columns", columns, Vt.shape[1])
        )
        return product_at(U, s, Vt, i.flatten(), j.flatten()).reshape(i.shape)[()]

    @property
    def converged(self) -> bool:
        """Whether the status is ``CONVERGED``."""
        return self.status is Status.CONVERGED

    def __getattr__(self, name: str) -> Any:
        outputs = vars(self).get("outputs", {})
        deferred = vars(self).get("_deferred", {})
        if name in outputs:
            return outputs[name]
        if name not in deferred:
            added = [*outputs, *deferred]
            raise AttributeError(f"This result has no {name!r}; its model adds {added}.")
        return vars(self).setdefault(name, self._formed(name))

    @within_thread_limit()
    def _formed(self, name: str) -> Array:
        U, s, Vt = self._factors
        way_out = "Use result.predict(rows, columns) or result.factors."
        require_memory(8 * len(U) * Vt.shape[1], f"The dense {name}", way_out)
        matrix = (U * s) @ Vt
        if self._deferred[name] is not None:
            entries = self._deferred[name].tocoo()
            matrix[entries.row, entries.col] = entries.data
        return matrix

    def __dir__(self) -> list[str]:
        return [*{*super().__dir__(), *self.outputs, *self._deferred}]

    def __repr__(self) -> str:
        words = "".join(f", {k}={v!r}" for k, v in self.outputs.items() if isinstance(v, str))
        approximate = self.outputs.get("approximate", False)
        return (
            f"Result({self.status} after {self.n_iter} iterations in {self.elapsed:.2g} s, "
            f"objective={self.objective:.6g}, stationarity={self.stationarity:.2g}{words}"
            f"{', approximate' if approximate else ''})"
        )

    def save(self, path: storage.StrPath) -> None:
        """Write the whole result to a file, atomically and without pickle.

        Parameters
        ----------
        path : str or path
            The file, which is a NumPy ``.npz`` archive whatever its name.
        """
        content = {item.name: getattr(self, item.name) for item in fields(self)}
        content["status"] = self.status.value
        content["assumptions"] = asdict(self.assumptions)
        content["violations"] = [asdict(violation) for violation in self.violations]
        storage.write(path, "result", content)

    @classmethod
    def load(cls, path: storage.StrPath, *, memory: float | str | None = None) -> "Result":
        """Read a result that `save` wrote, or a checkpoint, of this or any earlier release.

        A checkpoint opens as an ``INTERRUPTED`` result at its last iterate, with no outputs.

        Parameters
        ----------
        path : str or path
            The file. A damaged one is refused with a ValueError.
        memory : float or str, optional
            The most that it may unpack to, in bytes or as "2GB"; by default 80% of the machine's.
        """
        content = storage.read(path, "result", "checkpoint", memory=memory)
        with storage.refusing_damage(path, "result"):
            if "run" in content:
                content = _from_checkpoint(content)
            for name in ("z", "_y", "_direction", "_factors"):
                if isinstance(content.get(name), list):
                    content[name] = tuple(content[name])
            content["status"] = Status(content["status"])
            content["assumptions"] = Assumptions(**content["assumptions"])
            content["violations"] = tuple(Violation(**v) for v in content["violations"])
            return cls(**content)


def _places(name: str, given: ArrayLike, count: int) -> NDArray[np.intp]:
    """Return checked indices, of which the negative ones count from the end."""
    places = np.asarray(given)
    if places.size and places.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold whole numbers, not {places.dtype}.")
    if (outside := (places < -count) | (places >= count)).any():
        raise ValueError(f"{name} has {places[outside][0]}, and the matrix has {count} {name}.")
    return places.astype(np.intp) % count


def _from_checkpoint(content: dict[str, Any]) -> dict[str, Any]:
    """Return what `Result.save` would have written of a run that was interrupted there."""
    run = content["run"]
    last, n_iter = run["current"], len(run["history"]["mu"])
    return {
        **{name: last[name] for name in ("x", "z", "objective", "stationarity")},
        **{name: run[name] for name in ("n_rejected", "elapsed", "history", "violations")},
        **{name: content[name] for name in ("tol", "assumptions")},
        "status": Status.INTERRUPTED.value,
        "message": f"A checkpoint after {n_iter} iterations. Pass it to solve to carry on.",
        "n_iter": n_iter,
        "_y": last["y"],
    }
