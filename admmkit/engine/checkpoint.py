"""Saving a run as it goes, and carrying on from the file."""

import math
import time
from dataclasses import asdict, fields, is_dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from admmkit._atomic import check_writable, remove_partial_files
from admmkit._warn import warn
from admmkit.engine import storage
from admmkit.engine.assumptions import Assumptions
from admmkit.engine.blocks import each
from admmkit.engine.iterate import Iterate
from admmkit.engine.model import Model
from admmkit.engine.monitors import Violation
from admmkit.engine.run import COLUMNS, Run, Settings

#: By default a run is saved after this many seconds, or ten times what the last save took.
_INTERVAL = 10.0
_ITERATES = ("current", "previous", "best")


class StoredSettings(NamedTuple):
    """What a checkpoint says of its problem."""

    #: The model's `_automatic_settings`; None in a file from before they were kept.
    automatic: dict[str, Any] | None
    fingerprint: dict[str, Any]


def stored_settings(
    path: storage.StrPath | None, memory: float | str | None = None
) -> StoredSettings | None:
    """Return the settings in a checkpoint, for a model to take up; None if there is no file."""
    if path is None or not Path(path).is_file():
        return None
    content = storage.read(path, "checkpoint", memory=memory)
    with storage.refusing_damage(path, "checkpoint"):
        return StoredSettings(content["automatic"], dict(content["fingerprint"]))


class Checkpoint:
    """The checkpoint file of one run."""

    def __init__(
        self, path: storage.StrPath, every: float | None, problem: Model, settings: Settings
    ) -> None:
        check_writable(path)
        self.path, self.every, self.problem = Path(path), every, problem
        self.due, self.failing = 0.0, False
        self.tol, schedule = settings.tol, settings.schedule or problem.default_schedule()
        # Limits and tolerances are left out, so that a resumed run may go further.
        self.recipe = {
            "model": type(getattr(problem, "_whole", problem)).__name__,  # it may be a stage of one
            "preset": "paper" if settings.paper else None,
            "schedule": repr(schedule) if is_dataclass(schedule) else type(schedule).__name__,
            "momentum": settings.momentum,
        }

    def is_due(self) -> bool:
        """Say whether it is time to save: after the first step, and then now and again."""
        return time.monotonic() >= self.due

    def save(self, run: Run, assumptions: Assumptions, last: bool) -> None:
        """Write `run` over the file, atomically. A failure is not worth the run, so it warns."""
        began, content = time.monotonic(), self._content(run, assumptions)
        try:
            storage.write(self.path, "checkpoint", content)
            self.failing = False
        except (OSError, ValueError, MemoryError) as error:
            if last or not self.failing:
                then = "The result is not affected" if last else "The run goes on"
                warn(
                    f"Could not save the checkpoint {self.path} at iteration {run.n_iter} "
                    f"({error}). {then}, and the last file that was saved is left as it was."
                )
            self.failing = True
        now = time.monotonic()
        self.due = now + (max(_INTERVAL, 10 * (now - began)) if self.every is None else self.every)

    def _content(self, run: Run, assumptions: Assumptions) -> dict[str, Any]:
        state = _as_dict(run) | {name: _stored(getattr(run, name)) for name in _ITERATES}
        state["best"] = _stored(replace(run.best, memo={}, _parts=()))  # it is never stepped from
        state["milestones"] = list(map(_stored, run.milestones))
        state["history"] = {name: np.array(column) for name, column in run.history.items()}
        state["violations"] = [asdict(violation) for violation in run.violations]
        return {
            "recipe": self.recipe,
            "fingerprint": self.problem.fingerprint(run.current.x),
            "automatic": self.problem._automatic_settings(),
            "tol": self.tol,
            "assumptions": asdict(assumptions),
            "run": state,
        }

    def load(self) -> Run | None:
        """Return the saved run, or None if there is no file yet. Refuse another problem's."""
        if not self.path.exists():
            remove_partial_files(self.path)
            return None
        content = storage.read(self.path, "checkpoint")
        with storage.refusing_damage(self.path, "checkpoint"):
            state, fingerprint = content["run"], dict(content["fingerprint"])
            recipe = {name: content["recipe"][name] for name in self.recipe}
            state |= {name: _restored(state[name]) for name in _ITERATES}
            state |= {name: tuple(state[name]) for name in ("mu", "mu_max")}
            state["milestones"] = list(map(_restored, state.get("milestones", ())))
            state["history"] = {
                name: state["history"][name].tolist() for name in (*COLUMNS, *state["history"])
            }
            state["violations"] = [Violation(**v) for v in state["violations"]]
            run, is_old = Run(**state), content["automatic"] is None
        difference = self._difference(recipe, fingerprint, run.current.x)
        if difference and not (is_old and self.problem._automatic_settings()):
            raise ValueError(
                f"{self.path} is the checkpoint of another problem: {difference}. It was left as "
                "it is; use another path, or delete it to start again."
            )
        remove_partial_files(self.path)
        if difference:
            self._set_aside(difference)
            return None
        if is_old and "h" in run.current.memo and not self.problem._replaces("stationarity"):
            # Its certificate looked at the norms alone, so one more step must confirm it.
            run.current = replace(run.current, stationarity=math.inf)
        return run

    def _difference(self, recipe: dict, fingerprint: dict, x: Any) -> str | None:
        """Say how the saved problem differs from this one, if it does."""
        shape_of = getattr(self.problem, "_shape_of", partial(each, np.shape))  # blocks may grow
        shapes = [shape_of(point) for point in (x, self.problem.initial_point())]
        return (
            _first_difference(recipe, self.recipe)
            or _first_difference(*({"shape of x": str(shape)} for shape in shapes))
            or _first_difference(fingerprint, self.problem.fingerprint(x))
        )

    def _set_aside(self, difference: str) -> None:
        """Keep an old file that may differ only in what the model has settled for itself."""
        names = (f"{self.path.stem}.old{i or ''}{self.path.suffix}" for i in count())
        kept = next(path for path in map(self.path.with_name, names) if not path.exists())
        self.path.rename(kept)
        warn(
            f"{self.path} is from an earlier admmkit and does not match this problem, whose "
            f"automatic settings may have changed: {difference}. It is kept as {kept}, and the "
            "run starts afresh."
        )


def _first_difference(saved: dict[str, Any], ours: dict[str, Any]) -> str | None:
    for name, value in saved.items():
        if not _agree(value, ours.get(name)):
            return f"its {name} is {value}, and this one's is {ours.get(name)}"
    return None


def _stored(iterate: Iterate) -> dict[str, Any]:
    return _as_dict(iterate) | {"_parts": list(map(_stored, iterate._parts))}


def _restored(stored: dict[str, Any]) -> Iterate:
    terms = tuple(map(_restored, stored.pop("_parts", ())))
    stored |= {name: tuple(stored[name]) for name in "zy" if isinstance(stored[name], list)}
    return Iterate(**stored, _parts=terms)


def _as_dict(item: Any) -> dict[str, Any]:
    """Return the fields of a dataclass without the copies that `asdict` makes."""
    return {field.name: getattr(item, field.name) for field in fields(item)}


def _agree(saved: Any, ours: Any) -> bool:
    if isinstance(saved, float) and isinstance(ours, float):
        # Another machine rounds differently.
        return bool(np.isclose(saved, ours, rtol=1e-9, atol=0, equal_nan=True))
    return bool(saved == ours)
