"""Small files that unpack to, or declare, more than the memory budget."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import anndata
import h5py
import numpy as np
import pyarrow as pa
import pytest
import scipy.io
from numpy.lib import format as npy
from pyarrow import feather, parquet
from scipy import sparse

from admmkit import Result
from admmkit.files.dataset import Request
from admmkit.files.reading import read
from tests.test_files_binary import workbook
from tests.test_files_formats import rewrite

MB = 1_000_000
#: The packed files hold 16 MB of zeros; the streams repeat 1 MB to make a gigabyte.
ZEROS, LINES = np.zeros((MB, 2)), b"0,0\n" * MB


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def npy_header():
    file = io.BytesIO()
    npy.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 9)})
    return file.getvalue()


def write_large_files():
    for name, pack in {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}.items():
        Path(name).write_bytes(pack(b"0" * MB) * 1000)
    Path("graphml.gz").write_bytes(gzip.compress(b"<graphml>" + b"<a/>" * (MB // 2)))
    Path("gml.gz").write_bytes(gzip.compress(b"graph [" + b" a 1" * (MB // 2)))
    Path("short lines.gz").write_bytes(gzip.compress(LINES))
    Path("short cells.gz").write_bytes(gzip.compress((b"0," * 999 + b"0\n") * 4000))
    Path("one line").write_bytes(b"10," * 3 * MB)
    zipped("zip", {"a.csv": LINES * 4})
    Path("npy").write_bytes(npy_header())
    zipped("declared.npz", {"X.npy": npy_header()})
    np.savez_compressed("packed.npz", X=ZEROS)
    np.savez_compressed("bytes.npz", X=np.zeros((1000, 4000), np.uint8))
    np.savez("edges.npz", row=[0], col=[3 * 10**9])
    sparse.save_npz("sparse.npz", sparse.coo_array((3 * 10**9, 2)))
    scipy.io.savemat("packed.mat", {"s": {"X": ZEROS}}, do_compression=True)
    scipy.io.savemat("sparse.mat", {"X": sparse.csc_array((2 * 10**9, 2))})
    for name, sizes in {
        "rows.mtx": "coordinate real general\n3000000000 2 1",
        "columns.mtx": "coordinate real general\n2 3000000000 1",
        "entries.mtx": "coordinate real general\n2 2 3000000000",
        "dense.mtx": "array real general\n90000 90000",
    }.items():
        Path(name).write_text(f"%%MatrixMarket matrix {sizes}\n1 1 1\n")
    workbook("packed.xlsx", data=[[1, 2], [3, 4]])
    rewrite("packed.xlsx", ("<sheetData>", "<sheetData>" + " " * 16 * MB))
    workbook("wide.xlsx", data=[{1: 1.5, 16000: 2.5}] * 100)
    text = pa.table({"x": [1.0] * 16, "text": ["a" * MB] * 16})
    for kind, table in {"numbers": pa.table({"x": ZEROS.ravel()}), "text": text}.items():
        parquet.write_table(table, f"{kind}.parquet", compression="zstd")
        feather.write_feather(table, f"{kind}.feather", "zstd")
    anndata.AnnData(np.eye(2)).write_h5ad("dense.h5ad")
    anndata.AnnData(sparse.csc_matrix(np.eye(2))).write_h5ad("sparse.h5ad")
    with h5py.File("dense.h5ad", "r+") as dense, h5py.File("sparse.h5ad", "r+") as other:
        del dense["X"]
        dense.create_dataset("X", (10**6, 10**4), float, chunks=True)
        other["X"].attrs["shape"] = (3 * 10**9, 2)


CAPPED = """
import os, resource, anndata, h5py, networkx, openpyxl, psutil, pyarrow.compute, pyarrow.parquet
import admmkit.cli.cluster
from admmkit import Result
from admmkit.cli import main

room = psutil.Process().memory_info().data + 400_000_000
resource.setrlimit(resource.RLIMIT_DATA, (room, room))
resource.setrlimit(resource.RLIMIT_FSIZE, (5_000_000, 5_000_000))
for name in sorted(os.listdir()):
    main(["cluster", name, "--memory", "10MB", *["--graph"] * name.endswith("ml.gz")])
for name in ("declared.npz", "packed.npz"):
    try:
        Result.load(name, memory="10MB")
    except ValueError as error:
        print(error)
    main(["cluster", "absent.csv", "--checkpoint", name, "--memory", "10MB"])
main(["cluster", "../endless.gz"])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_every_format_is_refused_under_a_cap_on_memory_and_disk(tmp_path, monkeypatch):
    (tmp_path / "endless.gz").write_bytes(gzip.compress(LINES) * 20)
    (tmp_path / "files").mkdir()
    monkeypatch.chdir(tmp_path / "files")
    write_large_files()
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", CAPPED], capture_output=True, text=True, env=environment, timeout=200
    )
    lines = [line for line in done.stderr.splitlines() if not line.startswith("Reading")]
    *errors, declared, packed, unasked = lines
    assert all("10.0 MB. Raise --memory" in checkpoint for checkpoint in (declared, packed))
    assert "more memory than the budget" in unasked  # which follows the cap
    assert [line for line in errors if "10.0 MB. Raise that limit with --memory" not in line] == []
    assert [line.split(": ")[2] for line in errors] == sorted(os.listdir())
    assert done.stdout.count("10.0 MB. Raise that limit with Result.load(path, memory=") == 2


def test_the_limit_can_be_raised(tmp_path):
    path = tmp_path / "a.gz"
    path.write_bytes(gzip.compress(b"0.5,1\n" * 2000))
    with pytest.raises(ValueError, match=r"budget of 10\.0 kB"):
        read(str(path), Request(memory="10kB"))
    assert read(str(path), Request(memory="1MB")).values.shape == (2000, 2)


def test_a_file_that_would_fill_the_disk_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda folder: SimpleNamespace(free=MB))
    (tmp_path / "a.gz").write_bytes(gzip.compress(LINES))
    with pytest.raises(ValueError, match=r"takes 4\.0 MB, and .* has 1\.0 MB free\. Set TMPDIR"):
        read(str(tmp_path / "a.gz"), Request())


def test_a_stored_result_has_the_default_budget(tmp_path):
    huge = npy_header().replace(b"9), }     ", b"900000), }")
    zipped(tmp_path / "a.npz", {"header.npy": huge})
    with pytest.raises(ValueError, match="TB of memory, and the budget is"):
        Result.load(tmp_path / "a.npz")
