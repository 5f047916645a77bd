"""What a solve returns."""

from dataclasses import asdict, dataclass, field, fields
from enum import Enum
from typing import Any

from admmkit._types import Array
from admmkit.engine import storage
from admmkit.engine.assumptions import Assumptions
from admmkit.engine.monitors import Violation


class Status(Enum):
    """Why a run ended.

    Attributes
    ----------
    CONVERGED
        The certificate is within `tol`. No other status says that the point is stationary.
    STALLED
        The iterates stopped moving without the certificate.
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

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The answer of a run, and the evidence for it.

    Attributes
    ----------
    x, z : ndarray
        The model's variable and the penalty's. `z` has the exact zeros; it is None where the
        model never forms it.
    objective : float
        f(x) + g(h(x)) at `x`, never the Lagrangian.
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

    x: Array
    z: Array | None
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

    @property
    def converged(self) -> bool:
        """Whether the status is ``CONVERGED``."""
        return self.status is Status.CONVERGED

    def __getattr__(self, name: str) -> Any:
        outputs = vars(self).get("outputs", {})
        if name not in outputs:
            raise AttributeError(f"This result has no {name!r}; its model adds {list(outputs)}.")
        return outputs[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.outputs]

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
    def load(cls, path: storage.StrPath) -> "Result":
        """Read a result that `save` wrote, with this or any earlier release.

        Parameters
        ----------
        path : str or path
            The file. A damaged one is refused with a ValueError.
        """
        content = storage.read(path, "result")
        with storage.refusing_damage(path, "result"):
            content["status"] = Status(content["status"])
            content["assumptions"] = Assumptions(**content["assumptions"])
            content["violations"] = tuple(Violation(**v) for v in content["violations"])
            return cls(**content)
