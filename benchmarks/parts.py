"""The command line of a benchmark that has several parts."""

import argparse
from collections.abc import Collection


def chosen_parts(parts: Collection[str], description: str | None) -> list[str]:
    """Return the parts that were named, or all of them. An unknown name is refused at once."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    return names
