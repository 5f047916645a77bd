"""Saving a run as it goes, and carrying on from the file."""

import time
from dataclasses import asdict, fields, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from admmkit._atomic import check_writable, remove_partial_files
from admmkit.engine import storage
from admmkit.engine.iterate import Iterate
from admmkit.engine.monitors import Violation
from admmkit.engine.run import COLUMNS, Run, Settings

if TYPE_CHECKING:
    from admmkit.engine.problem import ADMMProblem

#: By default a run is saved after this many seconds, or ten times what the last save took.
_INTERVAL = 10.0
_ITERATES = ("current", "previous", "best")


class Checkpoint:
    """The checkpoint file of one run."""

    def __init__(
        self, path: storage.StrPath, every: float | None, problem: "ADMMProblem", settings: Settings
    ) -> None:
        check_writable(path)
        self.path, self.every, self.problem = Path(path), every, problem
        self.due = 0.0
        schedule = settings.schedule
        # Limits and tolerances are left out, so that a resumed run may go further.
        self.recipe = {
            "model": type(problem).__name__,
            "preset": "paper" if settings.paper else None,
            "schedule": repr(schedule) if is_dataclass(schedule) else type(schedule).__name__,
            "momentum": settings.momentum,
        }

    def save_if_due(self, run: Run) -> None:
        """Save after the first step, and then now and again."""
        if time.monotonic() >= self.due:
            self.save(run)

    def save(self, run: Run) -> None:
        """Write `run` over the file, atomically."""
        began = time.monotonic()
        state = _as_dict(run) | {name: _as_dict(getattr(run, name)) for name in _ITERATES}
        state["best"] = _as_dict(replace(run.best, memo={}))  # it is never stepped from
        state["history"] = {name: np.array(column) for name, column in run.history.items()}
        state["violations"] = [asdict(violation) for violation in run.violations]
        fingerprint = self.problem.fingerprint(run.current.x)
        content = {"recipe": self.recipe, "fingerprint": fingerprint, "run": state}
        storage.write(self.path, "checkpoint", content)
        now = time.monotonic()
        self.due = now + (max(_INTERVAL, 10 * (now - began)) if self.every is None else self.every)

    def load(self) -> Run | None:
        """Return the saved run, or None if there is no file yet. Refuse another problem's."""
        if not self.path.exists():
            remove_partial_files(self.path)
            return None
        content = storage.read(self.path, "checkpoint")
        with storage.refusing_damage(self.path, "checkpoint"):
            state, fingerprint = content["run"], dict(content["fingerprint"])
            recipe = {name: content["recipe"][name] for name in self.recipe}
            state |= {name: Iterate(**state[name]) for name in _ITERATES}
            state["history"] = {name: state["history"][name].tolist() for name in COLUMNS}
            state["violations"] = [Violation(**v) for v in state["violations"]]
            run = Run(**state)
        self._compare(recipe, self.recipe)
        shape = np.shape(self.problem.initial_point())
        self._compare({"shape of x": str(run.current.x.shape)}, {"shape of x": str(shape)})
        self._compare(fingerprint, self.problem.fingerprint(run.current.x))
        remove_partial_files(self.path)
        return run

    def _compare(self, saved: dict[str, Any], ours: dict[str, Any]) -> None:
        for name, value in saved.items():
            if not _agree(value, ours.get(name)):
                raise ValueError(
                    f"{self.path} is the checkpoint of another problem: its {name} is {value}, "
                    f"and this one's is {ours.get(name)}. It was left as it is; use another "
                    "path, or delete it to start again."
                )


def _as_dict(item: Any) -> dict[str, Any]:
    """Return the fields of a dataclass without the copies that `asdict` makes."""
    return {field.name: getattr(item, field.name) for field in fields(item)}


def _agree(saved: Any, ours: Any) -> bool:
    if isinstance(saved, float) and isinstance(ours, float):
        # Another machine rounds differently.
        return bool(np.isclose(saved, ours, rtol=1e-9, atol=0, equal_nan=True))
    return bool(saved == ours)
