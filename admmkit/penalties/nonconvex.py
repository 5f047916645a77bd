"""Nonconvex elementwise penalties. Each prox is the global minimiser, however long the step.

Most formulas work out every case and then pick one, which the compiler turns into vector code.
"""

import math

from admmkit._checks import number
from admmkit.penalties.base import ElementwisePenalty


class L0(ElementwisePenalty):
    """β times the count of entries that are not zero. Its prox is the hard threshold.

    Parameters
    ----------
    beta : float
        The weight.

    Examples
    --------
    >>> L0(2.0).prox([3.0, 1.5], step=1.0)
    array([3., 0.])
    """

    weak_convexity = math.inf

    def __init__(self, beta: float) -> None:
        self.beta = number("beta", beta)

    @staticmethod
    def scalar_value(z: float, beta: float) -> float:
        """Return the penalty of one entry."""
        return beta if z != 0 else 0.0

    @staticmethod
    def scalar_prox(z: float, step: float, beta: float) -> float:
        """Return the prox of one entry."""
        return z if abs(z) > math.sqrt(2 * step * beta) else 0.0


class LHalf(ElementwisePenalty):
    """The ℓ½ penalty, β Σ √|z|.

    Parameters
    ----------
    beta : float
        The weight.

    Examples
    --------
    >>> LHalf(4.0).prox([5.0, 3.0], step=1.0)
    array([4., 0.])
    """

    weak_convexity = math.inf

    def __init__(self, beta: float) -> None:
        self.beta = number("beta", beta)

    @staticmethod
    def scalar_value(z: float, beta: float) -> float:
        """Return the penalty of one entry."""
        return beta * math.sqrt(abs(z))

    @staticmethod
    def scalar_prox(z: float, step: float, beta: float) -> float:
        """Return the prox of one entry."""
        # p = t²z is stationary if t³ − t + c = 0, and beats 0 if c < √(2/27). There, four Newton
        # steps reach full precision, and unlike the closed form's cosines they vectorise.
        c = 0.5 * step * beta / max(abs(z) * math.sqrt(abs(z)), 1e-300)
        t = 1 - 0.5 * c - 0.6 * c * c
        for _ in range(4):
            t = (2 * t * t * t - c) / (3 * t * t - 1)
        return t * t * z if c < math.sqrt(2 / 27) else 0.0


class MCP(ElementwisePenalty):
    """The minimax concave penalty: β|z| − z²/2γ up to |z| = γβ, and γβ²/2 beyond.

    Parameters
    ----------
    beta : float
        The slope at zero.
    gamma : float
        The weak convexity is 1/γ. As γ grows the penalty tends to `L1`.

    Examples
    --------
    >>> MCP(1.0, gamma=3.0).prox([0.5, 2.0, 4.0], step=1.0)
    array([0. , 1.5, 4. ])
    """

    def __init__(self, beta: float, gamma: float = 3.0) -> None:
        self.beta, self.gamma = number("beta", beta), number("gamma", gamma, above=0)

    @property
    def weak_convexity(self) -> float:
        """1/γ."""
        return 1 / self.gamma

    @staticmethod
    def scalar_value(z: float, beta: float, gamma: float) -> float:
        """Return the penalty of one entry."""
        size = min(abs(z), gamma * beta)
        return size * (beta - 0.5 * size / gamma)

    @staticmethod
    def scalar_prox(z: float, step: float, beta: float, gamma: float) -> float:
        """Return the prox of one entry."""
        size = abs(z)
        firm = min(max(size - step * beta, 0.0) * (gamma / (gamma - step)), size)
        hard = size if size > beta * math.sqrt(step * gamma) else 0.0
        return math.copysign(firm if step < gamma else hard, z)


class SCAD(ElementwisePenalty):
    """Smoothly clipped absolute deviation: slope β up to |z| = β, falling to 0 at |z| = γβ.

    Parameters
    ----------
    beta : float
        The slope at zero.
    gamma : float
        Above 1. The weak convexity is 1/(γ − 1).

    Examples
    --------
    >>> SCAD(1.0, gamma=3.0).prox([1.5, 2.5, 4.0], step=1.0)
    array([0.5, 2. , 4. ])
    """

    def __init__(self, beta: float, gamma: float = 3.7) -> None:
        self.beta, self.gamma = number("beta", beta), number("gamma", gamma, above=1)

    @property
    def weak_convexity(self) -> float:
        """1/(γ − 1)."""
        return 1 / (self.gamma - 1)

    @staticmethod
    def scalar_value(z: float, beta: float, gamma: float) -> float:
        """Return the penalty of one entry."""
        size = min(abs(z), gamma * beta)
        return beta * size - 0.5 * max(size - beta, 0.0) ** 2 / (gamma - 1)

    @staticmethod
    def scalar_prox(z: float, step: float, beta: float, gamma: float) -> float:
        """Return the prox of one entry."""
        size = abs(z)
        soft = max(size - step * beta, 0.0)
        firm = min(soft + max(soft - beta, 0.0) * (step / (gamma - 1 - step)), size)
        # With a longer step the middle piece is concave, and p jumps from `soft` to z.
        jump = 0.5 * (step + gamma + 1) if step < gamma + 1 else math.sqrt(step * (gamma + 1))
        hard = size if size > beta * jump else soft
        return math.copysign(firm if step < gamma - 1 else hard, z)


class LogSum(ElementwisePenalty):
    """The log-sum penalty, β Σ log(1 + |z|/ε).

    Parameters
    ----------
    beta : float
        The weight.
    epsilon : float
        The size at which the penalty bends. The weak convexity is β/ε².

    Examples
    --------
    >>> LogSum(3.0, epsilon=2.0).prox([4.5, 1.0], step=1.0)
    array([4., 0.])
    """

    def __init__(self, beta: float, epsilon: float = 1.0) -> None:
        self.beta, self.epsilon = number("beta", beta), number("epsilon", epsilon, above=0)

    @property
    def weak_convexity(self) -> float:
        """β/ε²."""
        return self.beta / self.epsilon**2

    @staticmethod
    def scalar_value(z: float, beta: float, epsilon: float) -> float:
        """Return the penalty of one entry."""
        return beta * math.log1p(abs(z) / epsilon)

    @staticmethod
    def scalar_prox(z: float, step: float, beta: float, epsilon: float) -> float:
        """Return the prox of one entry."""
        size, weight = abs(z), step * beta
        # The larger root of (p − size)(p + ε) + weight, in a form that does not cancel.
        root = math.sqrt(max((size + epsilon) ** 2 - 4 * weight, 0.0))
        p = max(size - 2 * weight / (size + epsilon + root), 0.0)
        if weight > epsilon * epsilon:  # not convex, so 0 may be lower
            p = p if weight * math.log1p(p / epsilon) < p * (size - 0.5 * p) else 0.0
        else:
            p = p if size * epsilon > weight else 0.0
        return math.copysign(p, z)


class CappedL1(ElementwisePenalty):
    """The capped ℓ1 penalty, β Σ min(|z|, cap).

    Parameters
    ----------
    beta : float
        The weight.
    cap : float
        The size beyond which the penalty is flat.

    Examples
    --------
    >>> CappedL1(1.0, cap=2.0).prox([2.0, 3.0], step=1.0)
    array([1., 3.])
    """

    weak_convexity = math.inf

    def __init__(self, beta: float, cap: float = 1.0) -> None:
        self.beta, self.cap = number("beta", beta), number("cap", cap, above=0)

    @staticmethod
    def scalar_value(z: float, beta: float, cap: float) -> float:
        """Return the penalty of one entry."""
        return beta * min(abs(z), cap)

    @staticmethod
    def scalar_prox(z: float, step: float, beta: float, cap: float) -> float:
        """Return the prox of one entry."""
        weight = step * beta
        jump = cap + 0.5 * weight if weight < 2 * cap else math.sqrt(2 * weight * cap)
        return z if abs(z) > jump else z - min(max(z, -weight), weight)
