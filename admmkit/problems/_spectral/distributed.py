"""The exact penalty term, with its bands of tiles spread over a Dask cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from admmkit._extras import require
from admmkit._types import Array
from admmkit.kernels.passes import Band, Passes, add_up, split_bands
from admmkit.kernels.sources import identity
from admmkit.kernels.tiles import to_panels

#: U travels in pieces of this many bytes, below the 10 MB at which Dask warns of a large task.
_PIECE = 4_000_000


class DistributedTerm:
    """The penalty's term, which sends U to each worker once, and gets back n x k sums."""

    def __init__(self, passes: Passes, client: Any) -> None:
        self.client, self.task = client, _guarded(partial(_share, passes))

    def __call__(self, U: Array) -> tuple[float, Array]:
        """Return g(UUᵀ) and ∇g(UUᵀ)U."""
        panels = to_panels(U)
        size = max(_PIECE // panels[0].nbytes, 1)
        with _reporting_loss(self.client) as client:
            # With no worker yet, the tasks wait for one, and are what makes a cluster start it.
            bands = split_bands(*U.shape, at_least=sum(client.nthreads().values()))
            # U is in tasks and is not scattered: the scheduler can then make it again if the
            # workers that hold it die, as it does the bands.
            pieces = [
                client.submit(np.asarray, panels[start : start + size], pure=False)
                for start in range(0, len(panels), size)
            ]
            shares = [
                client.submit(self.task, band, *pieces[: -(-band[1] // size)], pure=False)
                for band in bands
            ]
            sums, products = zip(*client.gather(shares), strict=True)
        return sum(sums), add_up(products, *U.shape)


def _share(passes: Passes, band: Band, *pieces: Array) -> tuple[float, Array]:
    return passes.gradient_band(band, np.concatenate(pieces))


def check_client(client: Any) -> None:
    """Refuse anything but a running, blocking Dask client whose workers have this admmkit."""
    if not isinstance(client, require("distributed", "dask").Client):
        raise ValueError(f"client must be a dask.distributed.Client, not {client!r}.")
    if client.asynchronous:
        raise ValueError(
            "The Dask client is asynchronous, and a solve blocks. Pass one that was made without "
            "asynchronous=True, and call solve in a thread if the event loop must go on."
        )
    if client.status != "running":
        raise ValueError(f"The Dask client is {client.status}. Pass one that is running.")
    with _reporting_loss(client):
        answers = client.run(_guarded(int), on_error="return")
    for answer in answers.values():
        if isinstance(answer, ValueError):  # any other error is of a worker on its way out
            raise answer


def _guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function` in a form that any worker can unpickle, and only one with our code runs.

    Every task checks, since workers come and go. The closure travels by value, and must name no
    global of this module.
    """
    ours, packed = identity(), require("cloudpickle", "dask").dumps(function)

    def task(*arguments: Any) -> Any:
        import pickle

        try:
            from admmkit.kernels import sources

            theirs = sources.identity()
        except ImportError:
            theirs = "no admmkit, or an earlier one"
        if theirs != ours:
            raise ValueError(
                f"A Dask worker has {theirs}, and this process has {ours}. Install the same one "
                "on every worker, and restart them."
            )
        return pickle.loads(packed)(*arguments)

    return task


@contextmanager
def _reporting_loss(client: Any) -> Iterator[Any]:
    """Turn the many errors by which Dask tells of a lost cluster into one."""
    lost = (OSError, CancelledError, require("distributed", "dask").KilledWorker)
    try:
        yield client
    except Exception as error:
        if client.status == "running" and not isinstance(error, lost):
            raise
        raise ConnectionError(
            f"The Dask scheduler or its workers were lost ({type(error).__name__}). Solve again "
            "when the cluster is back; a run with a checkpoint carries on from its last save."
        ) from error
