"""Ctrl-C in a fit."""

from admmkit.engine.run.result import Result, Status


def uninterrupted(result: Result) -> Result:
    """Return the result of an estimator's solve, or raise KeyboardInterrupt if Ctrl-C ended it.

    A solve answers Ctrl-C by saving its checkpoint and returning its best point. A fit must not
    return then, or a search over parameters would score the half-fitted model and go on.
    """
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result
