"""Files that appear whole or not at all."""

import os
import re
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

#: The names of this process's open files. macOS has the first, and Linux links it to the second.
_DESCRIPTOR = re.compile(r"/(?:dev|proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")
#: The bytes of a name that its partial file repeats. File systems allow 255 in all.
_NAME_BYTES = 100
#: Linux follows no more links than this.
_MOST_LINKS = 40


def descriptor(path: str | os.PathLike[str]) -> int | None:
    """Return the open file that a path such as /dev/stdout stands for, if it is one."""
    name = os.fspath(path)
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(os.path.dirname(name))
        found = _DESCRIPTOR.fullmatch(os.path.join(folder, os.path.basename(name)))
        if found and found[1] in (None, str(os.getpid())):
            return int(found[2])
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work is done, a path that `replacing` could not write."""
    try:
        if (number := descriptor(path)) is not None:
            os.write(number, b"")
            return
        target = Path(os.path.realpath(path))
        try:
            mode = os.stat(path).st_mode
        except (FileNotFoundError, NotADirectoryError):
            mode = None
        if mode is not None and stat.S_ISDIR(mode):
            raise ValueError(f"Cannot write {path}: it is a folder. Name a file in it.")
        if not target.parent.is_dir():
            raise ValueError(
                f"Cannot write {path}: there is no folder {target.parent}. Make it first."
            )
        if mode is not None and not (stat.S_ISREG(mode) and os.access(target, os.W_OK)):
            raise ValueError(f"Cannot write {path}: it is read-only, or not a plain file.")
        probe = _beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def _prefix(target: Path) -> str:
    return f".{os.fsencode(target.name)[:_NAME_BYTES].decode(errors='ignore')}."


def _beside(target: Path) -> Path:
    return target.with_name(f"{_prefix(target)}{secrets.token_hex(4)}.part")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a file beside `path`, which takes its place only once it is complete and on disk.

    A file that the shell has opened, as /dev/stdout may be a log, is added to and never replaced.
    """
    check_writable(path)
    if (number := descriptor(path)) is not None:
        with open(number, "wb", closefd=False) as stream, held_back(stream) as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    partial = _beside(target)
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def held_back(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Open a temporary file, whose content goes to `stream` only once it is complete."""
    with tempfile.SpooledTemporaryFile(1 << 24) as file:
        yield file
        file.seek(0)
        shutil.copyfileobj(file, stream)
        stream.flush()


def remove_partial_files(path: str | os.PathLike[str]) -> None:
    """Delete what killed writers of `path` left beside it."""
    target = Path(os.path.realpath(path))
    shape = re.compile(re.escape(_prefix(target)) + r"[0-9a-f]{8}\.part")
    for file in target.parent.iterdir():
        if shape.fullmatch(file.name):
            file.unlink(missing_ok=True)
