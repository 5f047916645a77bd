"""One refusal for all the ways in which a parser fails."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Turn whatever another library's parser raises on a bad file into a ValueError."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error).strip().rstrip(".") or type(error).__name__
        raise ValueError(f"It cannot be read as {kind} ({cause}). Save it again.") from None
