"""Aliases for the annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
#: A dense array or a SciPy sparse array, which ships no types.
Matrix: TypeAlias = Any
