"""The tables of docs/paper.md, in Markdown. The paper's figures stand in brackets."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.paper import faces, published, sets, theorem


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _endings(columns: dict[str, list[dict]]) -> str:
    def row(name: str, cells: list[dict]) -> list[str]:
        statuses = sorted(Counter(str(cell["status"]) for cell in cells).items())
        medians = (np.median([cell[key] for cell in cells]) for key in ("n_iter", "stationarity"))
        counts = ", ".join(f"{count} {status}" for status, count in statuses)
        return [name, counts, *map(format, medians, (".0f", ".2g"))]

    header = ["", "endings", "median iterations", "median stationarity"]
    return markdown(header, (row(name, cells) for name, cells in columns.items()))


def _face_errors(columns: dict[str, dict[int, list[dict]]]) -> str:
    def entry(name: str, place: int, k: int) -> str:
        errors = [cell["error"] for cell in columns[name][k]]
        theirs = published.FACES.get(name.partition(",")[0])
        ours = f"{np.mean(errors):.2f} ± {np.std(errors, ddof=1):.1f}"
        return ours + (f" ({theirs[place]:.2f})" if theirs else "")

    rows = ([name, *(entry(name, *each) for each in enumerate(faces.PEOPLE))] for name in columns)
    cells = {name: [c for draws in by_k.values() for c in draws] for name, by_k in columns.items()}
    return markdown(["people", *map(str, faces.PEOPLE)], rows) + "\n\n" + _endings(cells)


def face_table() -> str:
    columns = {name: faces.column(faces.faces, *rest) for name, rest in faces.COLUMNS.items()}

    def errors(name: str) -> np.ndarray:
        return np.array([cell["error"] for draws in columns[name].values() for cell in draws])

    gains = {name: errors("SC") - errors(name) for name in list(columns)[1:]}
    rows = (
        [name, f"{g.mean():.2f} ± {g.std(ddof=1) / len(g) ** 0.5:.2f}", sum(g > 0), sum(g < 0)]
        for name, g in gains.items()
    )
    paired = markdown(["against SC", "gain ± standard error", "draws better", "worse"], rows)
    return f"{_face_errors(columns)}\n\n{paired}"


def set_table() -> str:
    cells: dict[str, list[dict]] = {column: [] for column in sets.COLUMNS}
    ours = []
    for name in published.SETS:
        grids = {column: sets.grid(*rest, name) for column, rest in sets.COLUMNS.items()}
        tried = [[sets.kmeans(name)], [sets.nmf(name)], *grids.values()]
        ours.append([max(cell["accuracy"] for cell in grid) for grid in tried])
        for column, grid in grids.items():
            cells[column] += grid
    theirs = list(published.SETS.values())
    pairs = zip([*ours, np.mean(ours, 0)], [*theirs, np.mean(theirs, 0)], strict=True)
    rows = (
        [name, *(f"{a:.1f} ({b:.1f})" for a, b in zip(*pair, strict=True))]
        for name, pair in zip([*published.SETS, "mean"], pairs, strict=True)
    )
    return markdown(["", *published.METHODS], rows) + "\n\n" + _endings(cells)


def time_table() -> str:
    def row(name: str) -> list[object]:
        runs = admm, pg, _ = [sets.timed(method, name) for method in ("admm", "pg", "ours")]
        level = np.flatnonzero(pg["objectives"] <= admm["objective"])
        entries = [
            f"{run['seconds'][-1]:.2f} s, {run['n_iter']}{'+' * (run['status'] == 'MAX_ITER')}, "
            f"{run['stationarity']:.1g}"
            for run in runs
        ]
        passes = f"{pg['seconds'][level[0]]:.2f} s, {level[0] + 1}" if len(level) else "never"
        return [name, *entries[:2], passes, entries[2]]

    header = ["", "SSC-ADMM", "SSC-PG", "SSC-PG passes SSC-ADMM", "default solver"]
    return markdown(header, map(row, published.SETS))


def theorem_table() -> str:
    W = faces.face_graph(*faces.EXAMPLE)["W"]
    result, starts = theorem.bounds(W, faces.EXAMPLE[0], faces.BETA)

    def entry(least: np.ndarray, bound: np.ndarray) -> str:
        if np.all(bound > 0):
            return f"{np.max(least / bound):.2g}"
        return "the bound is negative"

    rows = [[start, *(entry(*pair) for pair in sides.values())] for start, sides in starts.items()]
    header = [f"largest share of the bound, K < {result.n_iter}", *next(iter(starts.values()))]
    return markdown(header, rows)


def default_table() -> str:
    columns = {
        "default solver, same ℓ1-graph": faces.column(faces.default_solver_faces),
        "default estimator, from the pixels": faces.column(faces.default_estimator_faces),
    }
    return _face_errors(columns)
