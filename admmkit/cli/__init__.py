"""The ``admmkit`` command."""

import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from admmkit.cli.arguments import make_parser
from admmkit.cli.console import tell, with_flags

__all__ = ["main"]

#: Exit statuses. The last two are what a shell reports for SIGINT and SIGPIPE.
_REFUSED, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after ``admmkit``; by default those of the process.
    """
    arguments = make_parser().parse_args(argv)
    try:
        # Imported only now, so that --help and --version do not wait for numba.
        command = import_module(f"admmkit.cli.{arguments.command}")
        gc.freeze()  # or the garbage collector rescans those modules while many rows are read
        command.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt as interrupt:
        tell(f"admmkit: interrupted. {interrupt}")
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output as it exits, and would complain once more.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except MemoryError as error:
        tell(f"admmkit: error: out of memory. {error}")
        return _REFUSED
    except (ValueError, ImportError, OSError) as error:
        tell(f"admmkit: error: {with_flags(str(error))}")
        return _REFUSED
    finally:
        gc.unfreeze()
    return 0
