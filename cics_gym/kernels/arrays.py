"""The types of the arrays that kernels take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]


def row_keys(table: Array) -> list[bytes]:
    """Give each row of a table as bytes, which a dict can look up."""
    rows = np.ascontiguousarray(table)
    return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()
