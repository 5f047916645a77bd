"""One refusal for all the ways in which a parser fails."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class TooLarge(ValueError):
    """The refusal of a sound file that is beyond the budget."""


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Turn whatever another library's parser raises on a bad file into a ValueError."""
    try:
        yield
    except (MemoryError, TooLarge):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise
        cause = str(error).strip().rstrip(".") or type(error).__name__
        raise ValueError(f"It cannot be read as {kind} ({cause}). Save it again.") from None
