"""The command line, from its arguments to what it writes."""

import csv
import io
import os
import re
import signal
import subprocess
import sys
import time
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.datasets import load_digits, load_wine, make_blobs
from sklearn.metrics import adjusted_rand_score

from admmkit import Result, SparseSpectralClustering, __version__
from admmkit.cli import demo, main
from admmkit.cli.arguments import make_parser
from admmkit.metrics import clustering_accuracy

X, Y = make_blobs(90, centers=[[0, 0], [6, 0], [3, 6]], cluster_std=1.3, random_state=0)
COMMAND = [sys.executable, "-m", "admmkit"]


def write(path, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("t.csv", [["name", "x", "y"], *([f"p{i}", *row] for i, row in enumerate(X))])


@pytest.fixture
def cluster(capsys):
    def cluster(arguments):
        try:
            status = main(["cluster", *arguments.split()])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        rows = list(csv.DictReader(io.StringIO(out)))
        columns = {key: [row[key] for row in rows] for key in ("name", "cluster", "confidence")}
        return SimpleNamespace(status=status, out=out, err=err, **columns)

    return cluster


def test_the_output_is_the_estimators(cluster):
    run, model = cluster("t.csv -k 3"), SparseSpectralClustering(3).fit(X)
    assert run.status == 0
    assert run.name == [f"p{i}" for i in range(90)]
    assert list(map(int, run.cluster)) == model.labels_.tolist()
    np.testing.assert_allclose(np.array(run.confidence, float), model.confidence_, atol=5e-4)
    assert "CONVERGED" in run.err
    assert model.graph_choice_.choice in run.err


def test_the_models_flags_reach_it(cluster):
    flags = "--neighbors 7 --beta 1e-4 --tau 0.1 --tol 0.02 --seed 3 --method pg"
    run = cluster(f"t.csv -k 3 {flags} --save-result r.npz -o out.tsv -q")
    options = {"beta": 1e-4, "tau": 0.1, "tol": 0.02, "random_state": 3, "method": "pg"}
    model = SparseSpectralClustering(3, affinity="nearest_neighbors", n_neighbors=7, **options)
    assert (run.status, run.out, run.err) == (0, "", "")
    np.testing.assert_array_equal(Result.load("r.npz").x, model.fit(X).result_.x)
    assert Path("out.tsv").read_text().startswith("name\tcluster\tconfidence\np0\t0\t")


def test_raw_wine_is_scaled_and_scored_and_the_truth_changes_nothing(cluster):
    data, classes = load_wine(return_X_y=True)
    write("wine.csv", [[*"abcdefghijklm", "kind"], *np.column_stack([data, classes])])
    run = cluster("wine.csv -k 3 --truth kind")
    accuracy = clustering_accuracy(classes, run.cluster)
    assert accuracy >= 0.95
    assert "Scaled each column" in run.err
    assert f"accuracy {accuracy:.1%}, NMI" in run.err
    assert f"ARI {adjusted_rand_score(classes, run.cluster):.3f}" in run.err
    assert cluster("wine.csv -k 3 --ignore kind").out == run.out


def test_the_scale_flag_and_its_notes(cluster):
    write("t.csv", X * [1000, 1])
    assert clustering_accuracy(Y, cluster("t.csv -k 3").cluster) > 0.9
    assert "Scaled each column" in cluster("t.csv -k 3 --affinity rbf").err
    kept = cluster("t.csv -k 3 --affinity nearest_neighbors --scale no")
    assert "Scaled" not in kept.err
    assert clustering_accuracy(Y, kept.cluster) < 0.9


def test_an_edge_list_keeps_its_names_and_k_is_found(cluster):
    edges = [(f"{g}{i}", f"{g}{j}") for g in "abc" for i in range(6) for j in range(i)]
    write("e.csv", [*edges, ("a0", "b0"), ("b1", "c0"), ("hermit", "hermit")])
    run = cluster("e.csv --graph -k auto")
    groups = {(name[0], label) for name, label in zip(run.name, run.cluster, strict=True)}
    assert groups - {("h", label) for label in "012"} == {("a", "0"), ("b", "1"), ("c", "2")}
    assert re.findall("warning: .*", run.err) == [
        "warning: Nodes with no edge join the largest cluster: 'hermit'."
    ]


def test_a_dropped_row_keeps_its_place(cluster):
    write("t.csv", [X[0], [1, "NA"], *X[1:]])
    run = cluster("t.csv -k 3 --missing drop")
    assert (len(run.name), run.cluster[1], run.confidence[1]) == (91, "", "")
    assert clustering_accuracy(Y, run.cluster[:1] + run.cluster[2:]) > 0.9


def test_names_stay_text_in_a_spreadsheet(cluster):
    names = ["=SUM(A1)", "+x", "-2+3", "@y", "-7", "a,b", 'say "hi"', "Zoë", "<b>"]
    write(
        "t.csv", [["name", "x", "y"], *([name, *row] for name, row in zip(names, X, strict=False))]
    )
    assert cluster("t.csv -k 2").name == [f"'{name}" for name in names[:4]] + names[4:]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nothing.csv", "Cannot read nothing.csv: No such file"),
        (".", "Cannot read"),
        ("t.csv -k 0", "whole number of at least 1 or auto"),
        ("t.csv -k 91", "-k 91 is more than the 90 rows"),
        ("t.csv --beta nan", "--beta"),
        ("t.csv --check x", "unrecognized"),
        ("t.csv -o ./t.csv", "would overwrite the input"),
        ("t.csv -o link.csv", "would overwrite the input"),
        ("t.csv --checkpoint t.csv", "would overwrite the input"),
        ("t.csv -o a --report a", "would overwrite the file of -o"),
        ("t.csv -o no/folder.csv", "no folder"),
        ("t.csv --save-result .", "a folder"),
        ("t.csv -o a.xlsx", "End it in .csv"),
        ("t.csv --memory lots", "--memory must be"),
        ("t.csv --graph --neighbors 5", "--graph"),
        ("t.csv --affinity ridge --gamma 1", "--affinity rbf"),
        ("t.csv --truth kind", "no column 'kind'"),
        ("t.csv --scheduler unused --method admm", "--method pg"),
    ],
)
def test_a_refusal_is_one_line_and_comes_before_the_work(cluster, monkeypatch, arguments, message):
    monkeypatch.delattr(SparseSpectralClustering, "fit")
    os.link("t.csv", "link.csv")
    before = Path("t.csv").read_bytes()
    run = cluster(arguments)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err
    assert (sorted(os.listdir()), Path("t.csv").read_bytes()) == (["link.csv", "t.csv"], before)


def test_a_report_without_matplotlib_is_refused_first(cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    run = cluster("nothing.csv --report r.html")
    assert run.status == 2
    assert "admmkit[plot]" in run.err


def test_a_refused_fit_leaves_the_old_output(cluster):
    Path("out.csv").write_text("old")
    run = cluster("t.csv -k 3 --memory 1kB -o out.csv -q")
    assert (run.status, run.err.count("\n"), Path("out.csv").read_text()) == (2, 1, "old")
    assert "--memory" in run.err


def test_a_checkpoint_resumes_to_the_unbroken_result(cluster):
    short = cluster("t.csv -k 3 --checkpoint c --max-iter 2")
    assert short.status == 0
    assert "Raise --max-iter" in short.err
    assert "provisional" in short.err
    assert cluster("t.csv -k 3 --checkpoint c").out == cluster("t.csv -k 3").out != short.out
    assert cluster("t.csv -k 2 --checkpoint c").status == 2


def test_a_scheduler_runs_the_passes(cluster):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        host="127.0.0.1", protocol="tcp", processes=False, **options
    ) as local:
        run = cluster(f"t.csv -k 3 --scheduler {local.scheduler_address}")
        assert local.scheduler.n_tasks > 0
    assert run.out == cluster("t.csv -k 3 --method pg").out


def test_the_demo_reports_four_methods(monkeypatch, capsys):
    digits = load_digits()
    monkeypatch.setattr(demo, "load_digits", lambda **_: (digits.data[:300], digits.target[:300]))
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    accuracies = [float(found) for found in re.findall(r"([\d.]+)%", out)]
    assert len(accuracies) == 4
    assert min(accuracies) > 60
    assert "Status: CONVERGED" in out


@pytest.mark.parametrize("arguments", ["--version", "--help", "cluster --help"])
def test_help_and_version_import_nothing_slow(arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments.split()]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (__version__ if arguments == "--version" else "usage: admmkit") in run.stdout
    assert "admmkit.cli" in run.stderr
    assert not re.search("numba|numpy|scipy|sklearn", run.stderr)


def test_every_flag_is_in_the_manual(capsys):
    with pytest.raises(SystemExit):
        make_parser().parse_args(["cluster", "--help"])
    flags = set(re.findall(r"--[a-z][a-z-]+\b(?!-)", capsys.readouterr().out))
    manual = (Path(__file__).parents[1] / "docs/command-line.md").read_text("utf-8")
    assert {"--graph", "--save-result"} <= flags
    assert [flag for flag in flags if flag not in manual] == []


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX pipes")
def test_standard_input_and_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run(
        [*COMMAND, "cluster", "-", "-k", "3", "-q", "--save-result", "r.npz"],
        input=Path("t.csv").read_bytes(),
        stdout=writer,
        stderr=subprocess.PIPE,
    )
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")
    assert clustering_accuracy(Y, Result.load("r.npz").labels) > 0.9


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_ctrl_c_keeps_the_checkpoint_and_writes_no_labels():
    np.save("noise.npy", np.random.default_rng(0).random((1500, 4)))
    flags = "noise.npy -k 8 --neighbors 10 --tol 0 --max-iter 1000000 --checkpoint c -o out.csv -q"
    with subprocess.Popen(
        [*COMMAND, "cluster", *flags.split()],
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job ignores SIGINT, and its children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not os.path.exists("c") and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        err = process.stderr.read()
    assert process.returncode == 130
    assert err == "admmkit: interrupted. The same command carries on from the checkpoint.\n"
    assert sorted(os.listdir()) == ["c", "noise.npy", "t.csv"]


def test_the_command_is_installed():
    (command,) = entry_points(group="console_scripts", name="admmkit")
    assert command.load() is main
