"""Convex elementwise penalties."""

from admmkit._checks import number
from admmkit.penalties.base import ElementwisePenalty


class L1(ElementwisePenalty):
    """The ℓ1 norm, β Σ|z|, whose prox is the soft threshold.

    Parameters
    ----------
    beta : float
        The weight.

    Examples
    --------
    >>> L1(1.0).prox([3.0, 0.5, -2.0], step=1.0)
    array([ 2.,  0., -1.])
    """

    def __init__(self, beta: float) -> None:
        self.beta = number("beta", beta)

    @staticmethod
    def scalar_value(z: float, beta: float) -> float:
        """Return the penalty of one entry."""
        return beta * abs(z)

    @staticmethod
    def scalar_prox(z: float, step: float, beta: float) -> float:
        """Return the prox of one entry."""
        return z - min(max(z, -step * beta), step * beta)


class SmoothL1(ElementwisePenalty):
    """The paper's smoothed ℓ1 norm: z²/2σ up to the knee |z| = σβ, and β|z| − σβ²/2 beyond.

    Parameters
    ----------
    beta : float
        The weight.
    sigma : float
        The smoothing. The gradient's Lipschitz constant is 1/σ.

    Examples
    --------
    >>> SmoothL1(1.0, sigma=0.5).gradient([0.25, -3.0])
    array([ 0.5, -1. ])
    """

    def __init__(self, beta: float, sigma: float) -> None:
        self.beta, self.sigma = number("beta", beta), number("sigma", sigma, above=0)

    @property
    def lipschitz(self) -> float:
        """The Lipschitz constant of the gradient."""
        return 1 / self.sigma

    @staticmethod
    def scalar_value(z: float, beta: float, sigma: float) -> float:
        """Return the penalty of one entry."""
        slope = min(max(z / sigma, -beta), beta)
        return slope * (z - 0.5 * sigma * slope)

    @staticmethod
    def scalar_gradient(z: float, beta: float, sigma: float) -> float:
        """Return the derivative at one entry."""
        return min(max(z / sigma, -beta), beta)

    @staticmethod
    def scalar_prox(z: float, step: float, beta: float, sigma: float) -> float:
        """Return the prox of one entry."""
        return z - step * min(max(z / (sigma + step), -beta), beta)
