"""Linear operators whose structure a `Composite` can use. Any matrix is an operator too."""

from admmkit.operators.convolution import Convolution
from admmkit.operators.difference import Difference

__all__ = ["Convolution", "Difference"]
