"""Saving a run as it goes, and carrying on from the file."""

import time
from collections.abc import Callable
from dataclasses import is_dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from admmkit._atomic import check_writable, remove_partial_files
from admmkit._warn import warn
from admmkit.engine.run.assumptions import Assumptions
from admmkit.engine.run.state import Run
from admmkit.engine.solve.stage import Stage
from admmkit.engine.solve.starts import Ended, Starts
from admmkit.engine.solve.stored_runs import restored_iterate, restored_run, stored_run
from admmkit.storage import codec
from admmkit.storage.records import as_tree

#: By default a run is saved after this many seconds, or ten times what the last save took.
_INTERVAL = 10.0


class StoredSettings(NamedTuple):
    """What a checkpoint says of its problem."""

    #: What the model had settled for itself; None in a file from before they were kept.
    automatic: dict[str, Any] | None
    fingerprint: dict[str, Any]


def stored_settings(
    path: codec.StrPath | None, memory: float | str | None = None
) -> StoredSettings | None:
    """Return the settings in a checkpoint, for a model to take up; None if there is no file."""
    if path is None or not Path(path).is_file():
        return None
    content = codec.read(path, "checkpoint", memory=memory)
    with codec.refusing_damage(path, "checkpoint"):
        return StoredSettings(content["automatic"], dict(content["fingerprint"]))


class Checkpoint:
    """The checkpoint file of one call: its present run, and the best of any earlier ones."""

    def __init__(self, first: Stage, starts: Starts) -> None:
        settings: Any = first.settings
        check_writable(settings.checkpoint)
        self.path, self.every = Path(settings.checkpoint), settings.checkpoint_every
        self.first, self.starts, self.due, self.failing = first, starts, 0.0, False
        schedule = settings.schedule or first.default_schedule()
        # Limits and tolerances are left out, so that a resumed run may go further.
        self.recipe = {
            "model": first.statement.name,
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
            codec.write(self.path, "checkpoint", content)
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
        return {
            "recipe": self.recipe,
            "fingerprint": self.first.fingerprint(run.current.x),
            "automatic": self.first.automatic(),
            "tol": self.first.settings.tol,
            "assumptions": as_tree(assumptions),
            "run": stored_run(run),
            "earlier_starts": self.starts.stored(),
            "earlier_format": False,
        }

    def resume(self, conclude: Callable[[Stage, Run], Ended]) -> tuple[Stage, Run] | None:
        """Return the saved run in its stage, or None if there is none. Refuse another problem's.

        The best of the earlier runs gets its verdict anew, from `conclude`.
        """
        if not self.path.exists():
            remove_partial_files(self.path)
            return None
        content = codec.read(self.path, "checkpoint")
        with codec.refusing_damage(self.path, "checkpoint"):
            stored, fingerprint = content["run"], dict(content["fingerprint"])
            recipe = {name: content["recipe"][name] for name in self.recipe}
            x, is_old = stored["current"]["x"], content["earlier_format"]
        difference = (
            _first_difference(recipe, self.recipe)
            or _first_difference(*({"shape of x": str(shape)} for shape in self.first.fits(x)))
            or _first_difference(fingerprint, self.first.fingerprint(x))
        )
        if difference and not (is_old and self.first.automatic()):
            raise ValueError(
                f"{self.path} is the checkpoint of another problem: {difference}. It was left as "
                "it is; use another path, or delete it to start again."
            )
        remove_partial_files(self.path)
        if difference:
            self._set_aside(difference)
            return None
        if not (earlier := content.get("earlier_starts")):
            return self._replayed(self.first, stored)
        starts = self.starts
        with codec.refusing_damage(self.path, "checkpoint"):
            starts.seed, starts.best_index = int(earlier["seed"]), int(earlier["best_index"])
            starts.objectives = [float(value) for value in earlier["objectives"]]
            starts.elapsed, best = float(earlier["elapsed"]), dict(earlier["best"])
        origin = self.first.again() if starts.best_index else self.first
        starts.best = conclude(*self._replayed(origin, best))
        return self._replayed(self.first.again(), stored)

    def _replayed(self, stage: Stage, stored: dict[str, Any]) -> tuple[Stage, Run]:
        """Lead the model from its first stage through those that the run has left behind."""
        milestones = []
        for number, tree in enumerate(stored.get("milestones", ())):
            with codec.refusing_damage(self.path, "checkpoint"):
                milestones.append(restored_iterate(stage.method, tree))
            if (following := stage.following(milestones[-1])) is None:
                raise ValueError(
                    f"The checkpoint is past stage {number}, but next_stage does not move on from "
                    "the iterate at which that stage ended. It must decide by the iterate alone."
                )
            stage = following
        with codec.refusing_damage(self.path, "checkpoint"):
            run = restored_run(stage.method, stored, milestones)
        stage.begin_at(run.current)
        return stage, run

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


def _agree(saved: Any, ours: Any) -> bool:
    if isinstance(saved, float) and isinstance(ours, float):
        # Another machine rounds differently.
        return bool(np.isclose(saved, ours, rtol=1e-9, atol=0, equal_nan=True))
    return bool(saved == ours)
