"""What the tests of the readers share."""

from pathlib import Path

import pytest

from admmkit.files.dataset import Request
from admmkit.files.reading import read


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(path, **flags):
    """Read a file, and leave what was said of it in `load.notes` and `load.warnings`."""
    load.notes, load.warnings = [], []
    return read(path, Request(**flags, note=load.notes.append, warn=load.warnings.append))


def load_text(text, /, **flags):
    Path("a.csv").write_text(text, "utf-8")
    return load("a.csv", **flags)
