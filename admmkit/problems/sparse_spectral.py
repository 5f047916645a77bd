"""Sparse spectral clustering: minimise ⟨L, UUᵀ⟩ + g(UUᵀ) over orthonormal U."""

import copy
import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from admmkit._checks import number
from admmkit._types import Array, Matrix
from admmkit._warn import warn
from admmkit.engine.first_mu import above_concavity
from admmkit.engine.iterate import Iterate
from admmkit.engine.monitors import as_monitors
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.result import Result
from admmkit.engine.schedules import Constant
from admmkit.kernels.chebyshev import multiply
from admmkit.kernels.passes import Passes
from admmkit.kernels.threads import serial_libraries
from admmkit.linalg.stiefel import orthonormalize, project_out
from admmkit.penalties.base import lipschitz_of
from admmkit.penalties.convex import SmoothL1
from admmkit.problems._spectral.distributed import DistributedTerm, check_client
from admmkit.problems._spectral.fused import FusedADMM
from admmkit.problems._spectral.gradient import ProximalGradient
from admmkit.problems._spectral.graph import ClusterGraph
from admmkit.problems._spectral.paper import PaperSteps
from admmkit.problems._spectral.plan import can_fuse, choose_method
from admmkit.problems._spectral.representatives import Representatives
from admmkit.problems._spectral.subspace import SubspaceStep, certificate

#: The knee σβ of the smoothed ℓ1 norm, as a share of k/n, the size of an ideal entry of UUᵀ.
_KNEE = 0.01
#: The first μ, as a share of the penalty's Lipschitz constant. ADMM below 0.4 only doubles.
_FIRST_MU = {"admm": 0.5, "pg": 1.0, "sampled": 1.0}
#: The default tol of the sampled path, and how much further it solves its approximate problem.
_SAMPLED_TOL, _SAMPLED_MARGIN = 0.1, 32
#: U has collapsed when it rests on less than this share of the nodes that it began on.
_COLLAPSE = 0.25


class SparseSpectral(ADMMProblem):
    """Sparse spectral clustering (Lu, Feng, Lin and Yan, AAAI 2018).

    Minimises ⟨L, UUᵀ⟩ + g(UUᵀ) over n x k matrices with UᵀU = I, where L is the normalised
    Laplacian. The penalty pushes UUᵀ toward the block-diagonal form that ideal clusters have.

    Parameters
    ----------
    affinity : array-like or sparse matrix of shape (n, n)
        Weights that are not negative, large between similar nodes. An asymmetric matrix is
        averaged with its transpose. A self-loop counts toward its node's degree.
    n_clusters : int
        k.
    beta : float or "auto"
        The weight of the smoothed ℓ1 penalty. ``"auto"`` is min(0.3·λ_{k+1}(L), 0.03)·k/n, and
        0 is plain spectral clustering.
    sigma : float or "auto"
        Its smoothing. ``"auto"`` puts the knee σβ at 0.01·k/n.
    penalty : Penalty, optional
        Another g, in place of `beta` and `sigma`. A smooth `ElementwisePenalty` runs on the
        compiled kernels; any other runs on dense n x n arrays.
    tau : float
        Added to every degree. With 0, L is the paper's.
    init : array-like of shape (n, k), optional
        The first U, or any basis of its columns. By default the first k eigenvectors of L.
    assign_labels : {"kmeans", "discretize", "cluster_qr"}
        How the rows of U become labels; k-means sees them at unit length.
    n_init : int
        The starts of k-means. The first is ``"cluster_qr"``, which random ones seldom beat.
    random_state : int, RandomState, Generator or None
        Seeds the eigensolver and k-means.

    Examples
    --------
    >>> W = np.kron(np.eye(2), np.ones((3, 3))) + 0.01
    >>> result = SparseSpectral(W, n_clusters=2).solve()
    >>> result.converged, result.labels.tolist()
    (True, [0, 0, 0, 1, 1, 1])
    """

    bounded_below = True
    default_tol = 1e-3
    default_max_iter = 2000

    def __init__(
        self,
        affinity: Matrix,
        n_clusters: int,
        *,
        beta: float | Literal["auto"] = "auto",
        sigma: float | Literal["auto"] = "auto",
        penalty: Any = None,
        tau: float = 0.0,
        init: ArrayLike | None = None,
        assign_labels: str = "kmeans",
        n_init: int = 1,
        random_state: Any = 0,
    ) -> None:
        self._beta = None if beta == "auto" else number("beta", beta)
        self._sigma = None if sigma == "auto" else number("sigma", sigma, above=0)
        if penalty is not None and (beta, sigma) != ("auto", "auto"):
            raise ValueError(
                "Give either penalty, or beta and sigma: a penalty has its own weight."
            )
        self._penalty = penalty
        self._graph = ClusterGraph(affinity, n_clusters, tau, assign_labels, n_init, random_state)
        self._init = None if init is None else _checked_init(init, self._graph)
        # What one solve sets on its own copy of the problem.
        self._method = "admm"
        self._path: FusedADMM | ProximalGradient | None = None

    @property
    def laplacian(self) -> Matrix:
        """L: sparse if the affinity is, or if it is mostly zeros."""
        return self._graph.L

    @property
    def penalty(self) -> Any:
        """G. The default is a `SmoothL1`, whose ``beta`` and ``sigma`` are the values in use."""
        if self._penalty is None:
            graph = self._graph
            beta = graph.automatic_beta() if self._beta is None else self._beta
            sigma = self._sigma or (_KNEE * graph.k / graph.n / beta if beta else 1.0)
            self._penalty = SmoothL1(beta, sigma)
        return self._penalty

    @penalty.setter
    def penalty(self, penalty: Any) -> None:
        self._penalty = penalty

    def initial_point(self) -> Array:
        """Return the first U."""
        return self._graph.spectrum()[1] if self._init is None else self._init

    def loss(self, x: Array) -> float:
        """Return ⟨L, UUᵀ⟩."""
        return float(np.vdot(x, multiply(self.laplacian, x)))

    def lift(self, x: Array) -> Array:
        """Return UUᵀ."""
        return x @ x.T

    def minimize(self, target: Array, mu: float, x: Array) -> Array:
        """Return the top k eigenvectors of target − L/μ. Only the generic path comes here."""
        n, k = x.shape
        M = (target + target.T) / 2 - self.laplacian / mu
        return scipy.linalg.eigh(M, subset_by_index=[n - k, n - 1])[1]

    def initial_mu(self) -> float:
        """Return a share of the penalty's Lipschitz constant, or a multiple of its slope."""
        lipschitz = lipschitz_of(self.penalty)
        if 0 < lipschitz < math.inf:
            return above_concavity(_FIRST_MU[self._method] * lipschitz, self.penalty)
        slope = abs(self.penalty.value(self.lift(self.initial_point()))) / self._graph.k
        return above_concavity(40 * slope if 0 < slope < math.inf else 1.0, self.penalty)

    def stationarity(self, iterate: Iterate) -> float:
        """Return ‖(I − UUᵀ)(L + G)U‖ / ‖GU‖ for G = ∇g(UUᵀ), or the residuals if there is none."""
        if math.isinf(lipschitz_of(self.penalty)):
            return super().stationarity(iterate)
        U = iterate.x
        LU, GU = multiply(self.laplacian, U), self.penalty.gradient(self.lift(U))
        GU = (GU @ U + GU.T @ U) / 2
        return certificate(project_out(U, LU + GU), LU, GU)

    def start(self, zero_dual: bool) -> Iterate:
        """Return the first iterate of the path that `solve` chose."""
        return self._path.start(zero_dual) if self._path else super().start(zero_dual)

    def step(self, current: Iterate, previous: Iterate, mu: float, momentum: float) -> Iterate:
        """Take one iteration on the path that `solve` chose."""
        if self._path:
            return self._path.step(current, mu, momentum)
        return super().step(current, previous, mu, momentum)

    def fingerprint(self, x: Array) -> dict[str, float | str]:
        """Return values that tell this problem from another, without forming UUᵀ."""
        if self._path is None:
            return super().fingerprint(x)
        probe = np.random.default_rng(0).standard_normal((len(x), 2))
        parameters = self.penalty._compiled()[1]
        return {
            "method": self._method,
            "Laplacian at a test point": self.loss(probe),
            "penalty": type(self.penalty).__name__,
            "init": "None" if self._init is None else float(np.sum((probe.T @ self._init) ** 2)),
            **{f"penalty parameter {i}": float(np.sum(p)) for i, p in enumerate(parameters)},
        }

    def finish(self, result: Result) -> Result:
        """Add the labels, and warn if the penalty has pulled U onto a few nodes."""
        U, graph = result.x, self._graph
        if isinstance(term := getattr(self._path, "term", None), Representatives):
            result = term.judge(result, self.laplacian, result.tol * _SAMPLED_MARGIN)
        if _spread(U) < _COLLAPSE * _spread(self.initial_point()):
            warn(
                f"The penalty is too strong: U has collapsed onto about {_spread(U):.0f} of the "
                f"{graph.n} nodes, so the labels mean little. Lower beta in {self.penalty!r}."
            )
        outputs = {"labels": graph.labels(U), "embedding": U, "method": self._method}
        outputs["approximate"] = self._method == "sampled"
        outputs["eigenvalues"] = graph.spectrum()[0] if self._init is None else None
        return replace(result, z=None, outputs=outputs)

    def solve(
        self,
        *,
        method: str = "auto",
        memory: float | str | None = None,
        client: Any = None,
        **options: Any,
    ) -> Result:
        """Find U and the clusters.

        Parameters
        ----------
        method : {"auto", "admm", "pg", "sampled"}
            ``"admm"`` stores 8n² bytes. ``"pg"``, accelerated proximal gradient, has the same
            objective and certificate in O(nk) memory; with ``preset="paper"`` it is the paper's
            SSC-PG. ``"sampled"`` is approximate and takes near-linear time. ``"auto"`` is
            ``"admm"`` with the preset, a schedule, monitors or a penalty that is not smooth;
            otherwise it is the quicker ``"pg"``, and ``"sampled"`` once that would take too
            much time or memory.
        memory : float or str, optional
            The budget, in bytes or as in ``"2GB"``; by default 80% of the machine's. A solve
            that would exceed it is refused at once.
        client : dask.distributed.Client, optional
            A cluster on which to run the passes of ``"pg"``.
        **options
            As for `ADMMProblem.solve`. The default `tol` is 1e-3, or 0.1 for ``"sampled"``.

        Returns
        -------
        Result
            With ``labels``; ``embedding``, which is U; ``eigenvalues``, the first k + 1 of L, or
            None if `init` was given; ``method``, the one taken; and ``approximate``, which is
            True when the objective and the certificate are estimates.
        """
        paper = options.get("preset") == "paper"
        if client is not None:
            check_client(client)
        monitors = options["monitors"] = as_monitors(options.get("monitors", ()))
        run = copy.copy(self)  # so that solves from several threads share nothing that changes
        run._method = choose_method(
            self._graph.n,
            self._graph.k,
            self._graph.n_bytes,
            method,
            penalty=self._penalty,
            paper=paper,
            wants_admm=bool(options.get("schedule") or monitors),
            distributed=client is not None,
            memory=memory,
        )
        if run._method != "admm" and any(monitor.needs_smooth_penalty for monitor in monitors):
            raise ValueError(
                f"The monitors of the paper's lemmas check ADMM's dual, and method={run._method!r} "
                'has none. Use method="admm", or leave them out.'
            )
        if run._method == "sampled":
            tol = options.get("tol")
            options["tol"] = number("tol", _SAMPLED_TOL if tol is None else tol) / _SAMPLED_MARGIN
        with serial_libraries():
            if paper and run._method == "pg" and options.get("schedule") is None:
                options["schedule"] = Constant(lipschitz_of(run.penalty))
            run._path = run._make_path(paper, client)
            run.exact_steps = run._method == "admm" and (paper or run._path is None)
            return ADMMProblem.solve(run, **options)

    def _make_path(self, paper: bool, client: Any) -> FusedADMM | ProximalGradient | None:
        if not can_fuse(self.penalty):
            return None
        graph, method = self._graph, self._method
        U = graph.spectrum(1e-12)[1] if paper and self._init is None else self.initial_point()
        passes = Passes.of(graph.n, *self.penalty._compiled())
        # A penalty that differs from entry to entry, or is flat, gives no guide to longer steps.
        guides = not any(map(np.ndim, passes.parameters)) and np.any(self.penalty.gradient(U))
        subspace = SubspaceStep(graph.L, U, self.penalty if guides else None)
        if paper:
            return PaperSteps(subspace, U, passes, proximal_gradient=method == "pg")
        if method == "admm":
            return FusedADMM(subspace, U, passes)
        if method == "sampled":
            return ProximalGradient(subspace, U, Representatives(passes, U, graph.seed))
        term = passes.gradient if client is None else DistributedTerm(passes, client)
        return ProximalGradient(subspace, U, term)


def _checked_init(init: ArrayLike, graph: ClusterGraph) -> Array:
    U = np.array(init, dtype=float, order="C")
    if U.shape != (graph.n, graph.k):
        raise ValueError(f"init must have shape {(graph.n, graph.k)}, not {U.shape}.")
    if not np.isfinite(U).all() or np.linalg.matrix_rank(U) < graph.k:
        raise ValueError("init must have finite entries and linearly independent columns.")
    return orthonormalize(U)


def _spread(U: Array) -> float:
    """Return the count of nodes that U rests on: n if its rows are equally long, k at the least."""
    return float(U.shape[1] ** 2 / np.sum(np.einsum("ij,ij->i", U, U) ** 2))
