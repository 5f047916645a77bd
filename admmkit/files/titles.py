"""Titles that take several rows, in which one of the upper row stands over several columns."""

from collections import Counter
from itertools import pairwise, zip_longest


def spans_columns(upper: list[str], lower: list[str]) -> bool:
    """Say whether a row needs the one below it: it has merged cells, or the lower repeats."""
    if any(a and a == b for a, b in pairwise(upper)):
        return True
    # Units repeat too, but under titles that tell the columns apart by themselves.
    bare = any(below and not above for above, below in zip_longest(upper, lower, fillvalue=""))
    return has_repeats(lower) and (bare or has_repeats(upper))


def joined(upper: list[str], lower: list[str]) -> list[str]:
    """Return the lower titles, each behind the one above it if it would otherwise repeat."""
    counts, titles, group = Counter(lower), [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        group = above or (group if below else "")  # CSV leaves a merged cell's others empty
        needs_group = (not below or counts[below] > 1) and group != below
        titles.append(f"{group} {below}".strip() if needs_group else below)
    return titles


def has_repeats(titles: list[str]) -> bool:
    """Say whether a title stands twice."""
    filled = list(filter(None, titles))
    return len(set(filled)) < len(filled)
