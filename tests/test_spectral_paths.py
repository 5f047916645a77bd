"""Which path `SparseSpectral` takes, what it resumes with, and what subclasses may replace."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from sklearn.datasets import make_blobs

from admmkit import SparseSpectralClustering
from admmkit.graphs.affinity import graph
from admmkit.graphs.choice import candidates, settle
from admmkit.penalties import L1
from admmkit.problems import SparseSpectral
from admmkit.problems._spectral import graph as cluster_graph
from admmkit.problems._spectral import plan
from admmkit.problems._spectral.rehearsal import Rehearsal
from tests import reference, test_stored_files
from tests.toys import blob_graph

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
W, LARGE = blob_graph()[0], blob_graph(1300, 5)[0]


class TestDefault:
    def test_it_is_admm_with_a_dual(self):
        result = SparseSpectral(W, 3).solve()
        assert result.method == "admm"
        assert result.history["primal_residual"].all()

    @pytest.mark.parametrize("options", [{"method": "auto"}, {"memory": "8GB"}])
    def test_auto_and_a_budget_take_the_quickest(self, options):
        assert SparseSpectral(W, 3).solve(**options).method == "pg"

    def test_it_stops_at_a_gigabyte(self):
        requests = (plan.Request(n, 3, None, None, False) for n in (11_000, 11_200))
        assert [request.path().name for request in requests] == ["admm", "pg"]

    def test_a_checkpoint_keeps_its_path(self, tmp_path):
        SparseSpectral(W, 3).solve(method="pg", checkpoint=tmp_path / "run", max_iter=2)
        assert SparseSpectral(W, 3).solve(checkpoint=tmp_path / "run").method == "pg"


@pytest.mark.parametrize("method", ["pg"])
class TestRehearsal:
    @pytest.mark.parametrize("tol", [1e-3, 1e-7])
    def test_it_saves_passes_and_every_number_stays_exact(self, monkeypatch, method, tol):
        problem, steps, L = SparseSpectral(LARGE, 5), [], reference.laplacian(LARGE)
        result = problem.solve(method=method, tol=tol, callback=steps.append)
        weights = problem.penalty.beta, problem.penalty.sigma
        for after in (steps[0].after, steps[-1].after):
            assert after.objective == pytest.approx(
                reference.objective(L, after.x, *weights), 1e-10
            )
            assert after.stationarity == pytest.approx(reference.stationarity(L, after.x, *weights))
        assert result.converged
        assert all(step.rise <= 1e-13 for step in steps)
        monkeypatch.setattr(Rehearsal, "pays", False)
        plain = problem.solve(method=method, tol=tol)
        assert result.n_iter < plain.n_iter / 2
        assert result.objective == pytest.approx(plain.objective, rel=1e-5)

    def test_a_model_that_misleads_is_overruled(self, monkeypatch, method):
        expected, advance = SparseSpectral(LARGE, 5).solve(method=method), Rehearsal.advance

        def astray(*arguments):
            U, *kept = advance(*arguments)
            return np.roll(U, 1, axis=0), *kept

        monkeypatch.setattr(Rehearsal, "advance", astray)
        result = SparseSpectral(LARGE, 5).solve(method=method)
        assert result.converged
        assert result.objective == pytest.approx(expected.objective, rel=1e-5)

    def test_a_run_in_pieces_ends_where_an_unbroken_one_does(self, tmp_path, method):
        for options in ({"max_iter": 1}, {"tol": 0.05}, {}):
            result = SparseSpectral(LARGE, 5).solve(
                method=method, checkpoint=tmp_path / "a", **options
            )
        np.testing.assert_array_equal(result.x, SparseSpectral(LARGE, 5).solve(method=method).x)

    def test_without_momentum_there_is_none(self, monkeypatch, method):
        monkeypatch.delattr(Rehearsal, "advance")
        result = SparseSpectral(LARGE, 5).solve(method=method, momentum=False, max_iter=3)
        assert (np.diff(result.history["lagrangian"]) < 0).all()


class TestResuming:
    def test_a_new_rule_for_beta_does_not_disown_a_checkpoint(self, tmp_path, monkeypatch):
        expected = SparseSpectral(W, 3).solve()
        SparseSpectral(W, 3).solve(checkpoint=tmp_path / "run", max_iter=2)
        monkeypatch.setattr(cluster_graph, "_BETA", 0.1)
        resumed = SparseSpectral(W, 3).solve(checkpoint=tmp_path / "run")
        np.testing.assert_array_equal(resumed.x, expected.x)

    def test_an_old_checkpoint_gives_a_beta_that_was_plausibly_automatic(
        self, tmp_path, monkeypatch
    ):
        def resume(factor):
            monkeypatch.setattr(cluster_graph, "_LARGEST_BETA", 0.03 * factor)
            old = Path(__file__).parent / "stored" / "v1-checkpoint-beta.npz"
            problem, steps = SparseSpectral(test_stored_files.W, 3), []
            problem.solve(checkpoint=shutil.copy(old, tmp_path), tol=1e-6, callback=steps.append)
            return steps[0].iteration

        assert resume(1.001) == 4
        with pytest.warns(UserWarning, match="starts afresh"):
            assert resume(1.5) == 1

    @pytest.mark.parametrize("affinity", ["auto", "precomputed"])
    def test_the_estimator_repeats_its_choices(self, tmp_path, monkeypatch, affinity):
        X = W if affinity == "precomputed" else make_blobs(150, 4, cluster_std=3, random_state=0)[0]
        model = SparseSpectralClustering("auto", affinity=affinity, tol=1e-7)
        expected, record = model.fit(X).embedding_, model.graph_choice_
        model.set_params(checkpoint=tmp_path / "run", max_iter=2).fit(X)
        monkeypatch.setattr(candidates, "SIZES", (7, 80))
        monkeypatch.setattr(settle, "TAU_MARGIN", -9)
        model.set_params(max_iter=None).fit(X)
        np.testing.assert_array_equal(model.embedding_, expected)
        assert model.graph_choice_ == record
        with pytest.raises(ValueError, match="another problem"):
            model.set_params(n_clusters=7).fit(X)


@pytest.mark.parametrize("options", [{}, {"method": "pg"}])
def test_a_solve_starts_from_a_result(options):
    problem = SparseSpectral(W, 3)
    earlier = problem.solve(tol=1e-6)
    assert problem.solve(start=earlier, **options).n_iter == 1 < problem.solve(**options).n_iter
    with pytest.raises(ValueError, match=r"start.x must have shape \(150, 4\)"):
        SparseSpectral(W, 4).solve(start=earlier, **options)
    assert problem.solve(start=earlier.x, **options).n_iter == 1


def test_a_tuple_of_penalties_is_refused():
    with pytest.raises(ValueError, match="one penalty"):
        SparseSpectral(W, 3, penalty=(L1(0.1), L1(0.2))).solve()


def test_an_affinity_is_checked_once(monkeypatch):
    calls, check = [], graph.check_affinity
    monkeypatch.setattr(graph, "check_affinity", lambda *a: calls.append(a) or check(*a))
    SparseSpectralClustering(3, affinity="precomputed").fit(W)
    assert len(calls) == 1


class TestSubclasses:
    TILT = np.linspace(0, 0.05, 150)

    class Tilted(SparseSpectral):
        def loss(self, x):
            return super().loss(x) + np.vdot(x, TestSubclasses.TILT[:, None] * x)

    def test_a_new_loss_alone_is_refused(self):
        with pytest.raises(ValueError, match=r"replaces loss.*Replace minimize too"):
            self.Tilted(W, 3).solve()

    def test_a_new_loss_with_its_minimize_is_honoured(self):
        M = reference.laplacian(W) + np.diag(self.TILT)

        class Whole(self.Tilted):
            def minimize(self, target, mu, x):
                return scipy.linalg.eigh(M / mu - target, subset_by_index=[0, 2])[1]

        result = Whole(W, 3, beta=0.001, sigma=0.2).solve(tol=1e-7)
        assert result.converged
        assert reference.stationarity(M, result.x, 0.001, 0.2) < 1e-4
        with pytest.raises(ValueError, match="replaces minimize"):
            Whole(W, 3).solve(method="pg")

    def test_one_that_only_observes_keeps_the_kernels(self):
        class Watched(SparseSpectral):
            steps = 0

            def loss(self, x):
                return super().loss(x)

            def step(self, *arguments):
                self.steps += 1
                return super().step(*arguments)

        problem = Watched(W, 3)
        result = problem.solve(method="pg")
        np.testing.assert_array_equal(result.x, SparseSpectral(W, 3).solve(method="pg").x)
        assert problem.steps == result.n_iter + result.n_rejected
