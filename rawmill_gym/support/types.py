"""Type aliases shared by all layers."""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Pair: TypeAlias = tuple[float, float]
Numbers: TypeAlias = tuple[float, ...]
PathLike: TypeAlias = str | os.PathLike[str]
