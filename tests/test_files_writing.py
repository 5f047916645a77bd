"""Where output goes, and the input's own columns in it."""

import csv
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from admmkit._atomic import replacing
from admmkit.files.writing import check_outputs, label_writer
from tests.reading import load, load_text, scratch  # noqa: F401


def written(data, path="out.csv"):
    check_outputs({}, {"-o": path})
    with label_writer(path) as writer:
        writer.write(data, {"cluster": np.arange(data.kept.sum())})
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.skipif(sys.platform != "linux", reason="the names are Linux's")
@pytest.mark.parametrize("name", ["/dev/fd/{}", "/proc/self/fd/{}", "link"])
def test_a_log_that_the_shell_opened_is_added_to(name):
    Path("log").write_text("earlier\n")
    with open("log", "a") as log:
        os.symlink(f"/dev/fd/{log.fileno()}", "link")
        rows = written(load_text("x\n1.5\n2\n"), name.format(log.fileno()))
        with replacing(name.format(log.fileno())) as file:
            file.write(b"a report\n")
    assert rows[:2] == [["earlier"], ["name", "cluster"]]
    assert Path("log").read_text().endswith("2,1\na report\n")


def test_a_long_name_is_written_and_a_loop_or_a_longer_one_refused():
    assert len(written(load_text("x\n1.5\n2\n"), "群" * 82 + ".csv")) == 3
    os.symlink("b", "a")
    os.symlink("a", "b")
    for path, cause in {"a": "symbolic links", "a/c": "symbolic links", "群" * 90: "long"}.items():
        with pytest.raises(ValueError, match=f"Cannot write {path}: .*{cause}"):
            check_outputs({"the input file": "a.csv"}, {"-o": path})


def test_own_columns_keep_their_spelling_and_stay_text():
    text = (
        'name,zip,price,cluster,=A1\np,007,"$1,200.50",x,=1+1\nq,010,-3e2,y,"two\nlines"\n'
        "r,020,NA,z,-\n"
    )
    assert written(load_text(text, keep_columns=True, missing="drop")) == [
        ["name", "cluster", "zip", "price", "input_cluster", "'=A1"],
        ["p", "0", "007", "$1,200.50", "x", "'=1+1"],
        ["q", "1", "010", "-3e2", "y", "two\nlines"],
        ["r", "", "020", "NA", "z", "-"],
    ]


def test_own_columns_of_typed_files_keep_their_gaps():
    X = np.array([[0.1, np.nan], [2, 3]], np.float32)
    np.save("a.npy", X)
    pd.DataFrame(X, columns=["x", "y"]).to_parquet("a")
    for path in ("a.npy", "a"):
        rows = written(load(path, keep_columns=True, missing="impute"))
        assert rows[1:] == [["1", "0", "0.1", ""], ["2", "1", "2", "3"]]
