"""Redo the paper's experiments. Each finished cell is kept, so a stopped run carries on."""

import argparse
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.paper import cache, figures, tables

STAGES = {
    "faces": tables.face_table,
    "sets": tables.set_table,
    "times": tables.time_table,
    "theorem": tables.theorem_table,
    "defaults": tables.default_table,
}


def main() -> None:
    names = [*STAGES, "figures"]
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.paper",
        description=__doc__,
        epilog=f"Cells are kept in {cache.folder()}; ADMMKIT_CACHE moves that. Delete to redo.",
    )
    parser.add_argument("stages", nargs="*", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--pictures", type=Path, default=Path("docs/img"), help="their folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.stages) - set(names):
        parser.error(f"no stage {unknown.pop()}; there are {', '.join(names)}")
    # The tables count the runs that stop short, and the grid has settings that are meant to fail.
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name in arguments.stages or names:
            if name == "figures":
                figures.draw_all(arguments.pictures)
            else:
                print(f"## {name}\n\n{STAGES[name]()}\n", flush=True)


if __name__ == "__main__":
    main()
