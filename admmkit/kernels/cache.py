"""Compiled kernels on disk, each in a file that proves what it holds.

Numba's own cache numbers a function's files in one index, which two writers can leave pointing at
the wrong code. It also overlooks edits to callees, and raises on a damaged file. Here there is no
index. A file is named for its kernel, argument types and toolchain, and begins with a checksum
over that name, the sources and the code. Anything else in its place is compiled over.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, config, serialize

from admmkit._atomic import replacing
from admmkit.kernels.sources import source_digest

_TOOLCHAIN = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_CHECKSUM_BYTES = 32


class KernelCache(caching.NullCache):
    """The cache of one kernel, as numba's dispatcher calls it. No failure gets out of it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _numba(self) -> Any:
        """Numba's choice of a writable folder, and its way to turn code into plain values."""
        return caching.CompileResultCacheImpl(self._function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the kernel for these argument types, or None to have it compiled."""
        context.refresh()
        with suppress(Exception):
            path, key = self._entry(signature, context.codegen())
            content = path.read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(key, code):
                return self._numba.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a kernel for the next process, if that can be done."""
        with suppress(Exception):
            path, key = self._entry(signature, compiled.codegen)
            if self._numba.check_cachable(compiled):
                code = serialize.dumps(self._numba.reduce(compiled))
                with replacing(path) as file:
                    file.write(_checksum(key, code) + code)

    def _entry(self, signature: Any, codegen: Any) -> tuple[Path, str]:
        """Return the file and the key of one kernel. New sources take over the old ones' file."""
        code = self._function.__code__
        # A type that brings code into the kernel names the files of that code.
        files = [code.co_filename, *(f for kind in signature for f in getattr(kind, "files", ()))]
        digests = list(map(source_digest, files))
        if None in digests:
            raise LookupError("The code that is running may not be that of the sources.")
        name = f"{Path(code.co_filename).stem}.{code.co_qualname}"
        target = (codegen.magic_tuple(), config.OPT, config.BOUNDSCHECK, _TOOLCHAIN)
        slot = repr((name, list(map(str, signature)), target))
        file = f"{name}-{hashlib.sha256(slot.encode()).hexdigest()[:20]}.nbc"
        return Path(self._numba.locator.get_cache_path(), file), repr((slot, digests))


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()
