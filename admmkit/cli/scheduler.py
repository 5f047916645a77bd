"""The command's connection to a Dask scheduler."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from admmkit._extras import require
from admmkit.cli.console import Console

#: Seconds to wait for a scheduler to answer.
_TIMEOUT = 10


@contextmanager
def connected(address: str | None, console: Console) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`, or None if there is no address."""
    if address is None:
        yield None
        return
    distributed = require("distributed", "dask")
    with _without_logs():
        try:
            client = distributed.Client(address, timeout=_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(
                f"No Dask scheduler answers at {address} ({error}). Start one with `dask "
                "scheduler`, and give --scheduler the address that it prints."
            ) from None
        try:
            # An adaptive cluster starts its first worker only once there is work.
            if not client.nthreads():
                console.warn(
                    f"{address} has no workers yet, so the solve will wait for one. Unless the "
                    f"cluster starts its own, run: dask worker {address}"
                )
            yield client
        finally:
            with suppress(OSError):  # the scheduler is gone, and the error on its way says so
                client.close()


@contextmanager
def _without_logs() -> Iterator[None]:
    """Silence Dask, which logs tracebacks of what the command reports in one line."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)
