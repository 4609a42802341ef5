"""Names for the arrays that cross module borders."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
