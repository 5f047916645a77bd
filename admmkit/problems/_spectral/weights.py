"""The weight and the smoothing of the default penalty: given, automatic, or a checkpoint's."""

import math
from typing import Any

from admmkit._checks import number
from admmkit.engine.solve.checkpoint import StoredSettings
from admmkit.penalties.convex import SmoothL1
from admmkit.problems._spectral.graph import ClusterGraph

#: The knee σβ of the smoothed ℓ1 norm, as a share of k/n, the size of an ideal entry of UUᵀ.
_KNEE = 0.01
#: A checkpoint of format 1 does not say whether its β was automatic. It is taken to be if it is
#: within this share of the automatic β, which covers the error of the eigensolver.
_PLAUSIBLE = 5e-3


class Weights:
    """β and σ as the user gave them, each a number or "auto"."""

    def __init__(self, beta: Any, sigma: Any) -> None:
        self.beta = None if beta == "auto" else number("beta", beta)
        self.sigma = None if sigma == "auto" else number("sigma", sigma, above=0)

    def automatic(self, penalty: SmoothL1) -> dict[str, float]:
        """Return those weights of `penalty` that the user left open."""
        return {n: getattr(penalty, n) for n in ("beta", "sigma") if getattr(self, n) is None}

    def penalty(self, graph: ClusterGraph, stored: StoredSettings | None = None) -> SmoothL1:
        """Return the penalty, with the automatic weights of a checkpoint if it has them."""
        kept = (stored and stored.automatic) or {}
        beta = kept.get("beta") if self.beta is None else self.beta
        if beta is None:
            beta = graph.automatic_beta()
            of_format_1 = stored.fingerprint if stored and stored.automatic is None else {}
            old = of_format_1.get("penalty parameter 0")
            if isinstance(old, float) and math.isclose(old, beta, rel_tol=_PLAUSIBLE):
                beta = old
        suited = _KNEE * graph.k / graph.n / beta if beta else 1.0
        return SmoothL1(beta, self.sigma or kept.get("sigma", suited))
