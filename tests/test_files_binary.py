"""Workbooks and the array formats."""

import gzip
import sys

import numpy as np
import openpyxl
import pytest
import scipy.io
from scipy import sparse

from admmkit.files.dataset import Request
from admmkit.files.reading import read

X = np.array([[1.5, 0, 2], [0, 3, 1], [4, 0.25, 0], [1.234, 1, 7]])
W = np.array([[0, 2.0, 0], [2, 0, 1], [0, 1, 0]])


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def values(path, **flags):
    return sparse.csr_array(read(path, Request(**flags)).values).toarray().tolist()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def mtx_as(encode):
    def save(path, A):
        scipy.io.mmwrite("plain.mtx", sparse.coo_array(A))
        with open("plain.mtx", "rb") as plain, open(path, "wb") as file:
            file.write(encode(plain.read()))

    return save


WRITERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, A: np.save(path, np.asfortranarray(A).astype(">f8")),
    "a.npz": lambda path, A: np.savez(path, stuff=A, y=np.arange(len(A))),
    "sparse.npz": lambda path, A: sparse.save_npz(path, sparse.csc_array(A)),
    "a.mat": lambda path, A: scipy.io.savemat(path, {"fea": A, "gnd": A[:, :1], "about": "x"}),
    "v4.mat": lambda path, A: scipy.io.savemat(path, {"stuff": A}, format="4"),
    "struct.mat": lambda path, A: scipy.io.savemat(path, {"Problem": {"A": sparse.csc_array(A)}}),
    "dense.mtx": scipy.io.mmwrite,
    "a.mtx": mtx_as(bytes),
    "a.mtx.gz": mtx_as(gzip.compress),
    "utf16.mtx": mtx_as(lambda text: text.decode().replace("\n", "\r\n").encode("utf-16")),
    "a.xlsx": lambda path, A: workbook(path, notes=[["Read me"]] * 20, data=A.tolist()),
}


@pytest.mark.parametrize("path", WRITERS)
def test_every_format_holds_a_table_or_a_graph(path):
    for A, graph in ((X, False), (W, True)):
        WRITERS[path](path, A)
        assert values(path, graph=graph) == A.tolist()


@pytest.mark.parametrize("path", ["a.npy", "a.npz", "a.mat", "a.mtx", "a.mtx.gz", "a.xlsx"])
def test_a_file_cut_short_is_refused(path):
    WRITERS[path](path, X)
    with open(path, "r+b") as file:
        file.truncate(len(file.read()) * 2 // 3)
    with pytest.raises(ValueError, match=f"{path}: It cannot be read as"):
        values(path)


def test_a_workbook_with_a_title_names_and_typed_numbers():
    rows = [["Survey"], [], [None, "id", "x", "y"], [None, 7, 1.234, "2,5"], [None, 12, 2, "1.200"]]
    workbook("a.xlsx", first=X.tolist(), second=rows)
    data = read("a.xlsx", Request(select="second"))
    assert (data.names, data.values.tolist()) == (["7", "12"], [[1.234, 2.5], [2, 1200]])
    with pytest.raises(ValueError, match=r"no sheet 'third'.*'second'"):
        values("a.xlsx", select="third")


def test_a_workbook_names_the_extra_that_it_needs(monkeypatch):
    workbook("a.xlsx", data=X.tolist())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"admmkit\[excel\]"):
        values("a.xlsx")


def test_arrays_are_selected_by_name():
    np.savez("a.npz", a=X, b=2 * X, kind=[1.0, 1, 2, 2], names=list("wxyz"))
    with pytest.raises(ValueError, match=r"--select: 'a' \(4 x 3\), 'b'"):
        values("a.npz")
    data = read("a.npz", Request(select="b", truth="kind", ignore=["1"]))
    assert data.values.tolist() == (2 * X[:, 1:]).tolist()
    assert (data.names, list(data.truth)) == (list("wxyz"), list("1122"))


def test_a_numbered_column_is_the_truth_and_no_feature():
    np.save("a.npy", X)
    data = read("a.npy", Request(truth="3"))
    assert (data.values.tolist(), list(data.truth)) == (X[:, :2].tolist(), list("2107"))


def test_matlabs_columns_of_samples_and_indicators_of_classes():
    scipy.io.savemat("a.mat", {"X": X.T, "Y": np.eye(2)[[0, 1, 1, 0]]})
    data = read("a.mat", Request(transpose=True, truth="Y"))
    assert (data.values.tolist(), list(data.truth)) == (X.tolist(), list("1221"))


def test_of_several_matrices_the_square_one_is_the_graph():
    scipy.io.savemat("a.mat", {"network": sparse.csc_array(W), "group": W[:, :2]})
    assert values("a.mat", graph=True) == W.tolist()


def test_ids_of_64_bits_are_not_rounded():
    np.save("a.npy", 2**60 + np.array([[0, 1, 2], [1, 2, 3]]))
    data = read("a.npy", Request(graph=True, transpose=True))
    assert data.names == [str(2**60 + i) for i in range(4)]


def test_edges_in_arrays():
    np.save("a.npy", [[5, 7, 2], [7, 9, 1]])
    np.savez("a.npz", row=[0, 1, 1, 2], col=[1, 0, 2, 1], weight=[2, 2, 1, 1], y=[0, 0, 1])
    assert values("a.npy", graph=True) == values("a.npz", graph=True, truth="y") == W.tolist()


@pytest.mark.parametrize(
    ("array", "flags", "message"),
    [
        (np.array([{}, {}]), {}, "without pickles"),
        (X * 1j, {}, "real numbers"),
        (np.zeros((0, 3)), {}, "real numbers"),
        (np.where(X == 3, np.nan, X), {}, "Row 2, column 2 is missing.*--missing"),
        (-W, {"graph": True}, "Row 1, column 2 is negative"),
        (X, {"graph": True}, "neither a square"),
        (X, {"truth": "y"}, "from 1 to 3"),
    ],
)
def test_refusals(array, flags, message):
    np.save("a.npy", array)
    with pytest.raises(ValueError, match=message):
        values("a.npy", **flags)


@pytest.mark.parametrize(("start", "advice"), [(b"MATLAB 7.3 MAT", "-v7"), (b"PAR1", "Parquet")])
def test_other_formats_are_named(start, advice, tmp_path):
    (tmp_path / "a").write_bytes(start + bytes(200))
    with pytest.raises(ValueError, match=advice):
        values("a")
