"""Solves on Dask clusters that these tests start, on the loopback address."""

import asyncio
import copy
import subprocess
import sys
import time

import cloudpickle
import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

from admmkit.cli import main
from admmkit.problems import SparseSpectral
from admmkit.problems._spectral import distributed
from tests.toys import blob_graph

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:distributed")
PROBLEM = SparseSpectral(blob_graph(300, 4)[0], 4)
LOCAL = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def table(tmp_path):
    np.savetxt(tmp_path / "t.csv", np.random.default_rng(0).random((200, 3)), delimiter=",")
    return ["cluster", str(tmp_path / "t.csv"), "-k", "3", "-q", "--scheduler"]


def test_u_travels_in_pieces_and_the_configuration_is_never_touched(client, monkeypatch):
    before = copy.deepcopy(dask.config.config)
    monkeypatch.setattr(distributed, "_PIECE", 3000)
    with monkeypatch.context() as patch:
        patch.delattr(dask.config, "set")
        shared = PROBLEM.solve(client=client)
    np.testing.assert_allclose(shared.x, PROBLEM.solve(method="pg").x, atol=1e-10)
    assert dask.config.config == before


def test_a_worker_with_another_admmkit_is_refused_whenever_it_joins(client):
    def become(version):
        client.run(lambda: setattr(__import__("admmkit"), "__version__", version))

    ours = sys.modules["admmkit"].__version__
    try:
        with pytest.raises(ValueError, match=r"worker has admmkit 0\.0\.1"):
            PROBLEM.solve(client=client, callback=lambda step: become("0.0.1"))
        with pytest.raises(ValueError, match=r"worker has admmkit 0\.0\.1"):
            distributed.check_client(client)
    finally:
        become(ours)


def test_two_clients_with_one_pid_each_get_their_own_formula(client):
    script = """
import os, sys
import cloudpickle
from admmkit.penalties import ElementwisePenalty
from admmkit.penalties.base import formula_of

os.getpid = lambda: 1
class Line(ElementwisePenalty):
    scalar_value = scalar_prox = staticmethod(eval(sys.argv[1]))
sys.stdout.buffer.write(cloudpickle.dumps(formula_of(Line())))
"""

    def total(packed):
        from admmkit.kernels.elementwise import total_value

        return total_value(*cloudpickle.loads(packed), np.ones(1))

    sources = ("lambda z: 2 * z", "lambda z: 3 * z")
    packed = [subprocess.check_output([sys.executable, "-c", script, s]) for s in sources]
    assert [client.submit(total, formula).result() for formula in packed] == [2, 3]


def test_an_asynchronous_client_is_refused(client):
    async def solve():
        address = client.scheduler.address
        async with Client(address, asynchronous=True, set_as_default=False) as other:
            PROBLEM.solve(client=other)

    with pytest.raises(ValueError, match="asynchronous"):
        asyncio.run(solve())


def test_the_command_waits_for_an_adaptive_cluster(table, capsys):
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **LOCAL) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        assert main([*table, cluster.scheduler_address]) == 0
    out, err = capsys.readouterr()
    assert (len(out.splitlines()), "no workers yet" in err) == (201, True)


def test_a_lost_scheduler_is_one_line(table):
    hasty = "from admmkit.cli import main, scheduler; scheduler._TIMEOUT = 3; exit(main())"
    with LocalCluster(n_workers=0, processes=False, **LOCAL) as cluster:
        command = [sys.executable, "-c", hasty, *table, cluster.scheduler_address]
        child = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        while not cluster.scheduler.tasks and child.poll() is None:
            time.sleep(0.05)
    lines = child.communicate(timeout=100)[1].splitlines()
    assert (child.returncode, len(lines)) == (2, 2), "\n".join(lines)
    assert "no workers yet" in lines[0]
    assert lines[1].startswith("admmkit: error: The Dask scheduler or its workers were lost")
