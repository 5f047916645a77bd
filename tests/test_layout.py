"""Imports point down the layout that docs/development.md draws."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "admmkit"
NAMED_TUPLE = ("_replace", "_asdict", "_make", "_fields")


@pytest.mark.parametrize(
    ("folder", "line"),
    [
        ("graphs", "rows views affinity evidence choice labels"),
        ("engine", "model run methods verdict solve adapter problem orthogonal"),
    ],
)
def test_each_part_imports_only_from_those_before_it(folder, line):
    place = line.split().index
    backward = [
        (file.name, name)
        for file in (PACKAGE / folder).glob("*/*.py")
        for name in re.findall(rf"from admmkit\.{folder}\.(\w+)", file.read_text(encoding="utf-8"))
        if place(name) > place(file.parent.name)
    ]
    assert backward == []


def test_no_file_of_the_engine_or_the_models_reads_the_private_names_of_another():
    found = []
    for file in [*(PACKAGE / "engine").rglob("*.py"), *(PACKAGE / "problems").rglob("*.py")]:
        text = file.read_text(encoding="utf-8")
        used = re.findall(
            r"(?<!self)(?<!cls)(?<!super\(\))\.(_[a-z]\w+)\b(?!\.\w+ import| import)", text
        )
        own = re.findall(r"(?:def |self\.|^ +)(_[a-z]\w+)", text, re.M)
        found += [(file.name, name) for name in set(used) - {*own, *NAMED_TUPLE}]
    assert found == []


def test_imports_point_downward():
    drawing = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    rows = re.findall(r"^  (\S.*?)  ", drawing.split("admmkit/\n")[1].split("tests/")[0], re.M)
    depth = {name: i for i, row in enumerate(rows) for name in re.findall(r"(\w+)(?:/|\.py)", row)}
    upward = []
    for file in PACKAGE.rglob("*.py"):
        part = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if part.startswith("__"):
            continue
        own = len(rows) - 1 if part.startswith("_") else depth[part]
        imported = re.findall(r"^\s*from admmkit\.([a-z]+)", file.read_text(encoding="utf-8"), re.M)
        upward += [(file.name, name) for name in imported if depth[name] < own]
    assert upward == []
