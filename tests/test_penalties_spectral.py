"""`SparseSpectral` with penalties other than its own."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

from admmkit.penalties import (
    L1,
    MCP,
    SCAD,
    Box,
    ElasticNet,
    ElementwisePenalty,
    GroupL1,
    LogSum,
    MaskedSquaredError,
    NonNegative,
    Smoothed,
    SmoothL1,
    WeightedL1,
)
from admmkit.problems import SparseSpectral
from tests.toys import blob_graph

W, BLOBS = blob_graph(60, 3, spread=3.0)
SAME = np.equal.outer(BLOBS, BLOBS)
BETA, SIGMA = 2e-3, 1.0


class Floor(ElementwisePenalty):
    """A user's own: the squared shortfall of each entry below `level`."""

    def __init__(self, beta, level):
        self.beta, self.level, self.lipschitz = beta, level, beta

    scalar_value = staticmethod(lambda z, beta, level: beta * min(z - level, 0.0) ** 2 / 2)
    scalar_gradient = staticmethod(lambda z, beta, level: beta * min(z - level, 0.0))
    scalar_prox = staticmethod(
        lambda z, step, beta, level: max(z, (z + step * beta * level) / (1 + step * beta))
    )


SMOOTH = [
    SmoothL1(BETA, SIGMA),
    MaskedSquaredError(np.where(SAME, np.nan, 0.0), beta=0.5),
    Smoothed(MCP(BETA, 30.0), SIGMA),
    Smoothed(SCAD(BETA, 30.0), SIGMA),
    Smoothed(LogSum(BETA / 20, 0.05), SIGMA),
    Smoothed(ElasticNet(BETA), SIGMA),
    Smoothed(WeightedL1(BETA, 1.5 - SAME), SIGMA),
    Smoothed(NonNegative(), SIGMA),
    Floor(0.5, 0.01),
]


def on_arrays(penalty):
    """Hide the formulas of a penalty, which sends it down the generic path."""
    names = ("value", "prox", "gradient", "lipschitz", "weak_convexity")
    return SimpleNamespace(**{name: getattr(penalty, name) for name in names})


class Counting(SparseSpectral):
    """Only the generic path calls `minimize`."""

    def __init__(self, penalty):
        super().__init__(W, 3, penalty=penalty)
        self.calls = []

    def minimize(self, target, mu, x):
        self.calls.append(mu)
        return super().minimize(target, mu, x)


@pytest.mark.parametrize("penalty", SMOOTH, ids=repr)
def test_smooth_elementwise_penalties_are_fused_and_agree_with_the_generic_path(penalty):
    fused, generic = Counting(penalty), Counting(on_arrays(penalty))
    ours, theirs = fused.solve(tol=1e-5), generic.solve(tol=1e-5)
    assert ours.converged
    assert not fused.calls
    assert len(generic.calls) >= theirs.n_iter > 1
    U, L = ours.x, fused.laplacian.toarray()
    P, G = U @ U.T, penalty.gradient(U @ U.T)
    assert norm((np.eye(60) - P) @ (L + G) @ U) <= 1.01e-5 * norm(G @ U)
    assert_allclose(ours.objective, np.vdot(L, P) + penalty.value(P), rtol=1e-10)
    assert_allclose(P, theirs.x @ theirs.x.T, atol=1e-4)


@pytest.mark.parametrize(
    "penalty",
    [L1(BETA), MCP(BETA, 30.0), GroupL1(BETA), Box(-0.003), Smoothed(GroupL1(BETA), SIGMA)],
    ids=repr,
)
def test_other_penalties_take_the_generic_path(penalty):
    problem = Counting(penalty)
    result = problem.solve()
    assert result.converged
    assert len(problem.calls) >= result.n_iter
    assert result.assumptions.smooth_penalty == isinstance(penalty, Smoothed)
    start = problem.initial_point()
    assert result.objective < problem.loss(start) + penalty.value(start @ start.T)
