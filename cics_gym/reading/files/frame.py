"""Rows of cells from a pandas or polars frame. Only the frame's own methods are used, so neither is imported."""

import functools
from typing import Any

from cics_gym.errors import CICSError
from cics_gym.reading.files.grid import Grid, cell_of, check_grid_size


def frame_grid(frame: Any, wide: bool) -> Grid:
    """Return a pandas or polars `DataFrame` as a grid, whose rows are numbered from 0 as the frame's positions are.

    Unless the frame is `wide`, with a column per alternative, a named pandas index counts as a column. Anything that is
    no such frame, or is past the limits, raises `CICSError`.
    """
    if hasattr(type(frame), "itertuples"):
        index_names = [name for name in frame.index.names if name is not None and name not in frame.columns]
        if index_names and not wide:
            frame = frame.reset_index(index_names)
        rows = functools.partial(frame.itertuples, index=False, name=None)
    elif hasattr(type(frame), "iter_rows") and hasattr(frame, "shape"):
        rows = frame.iter_rows
    else:
        raise CICSError(f"frame: expected a pandas or polars DataFrame, got {type(frame).__name__}")
    height, width = frame.shape
    check_grid_size(height, height * width)
    header = (-1, [cell_of(heading) for heading in frame.columns])
    return Grid([header], lambda _: enumerate(list(map(cell_of, row)) for row in rows()), has_known_header=True)
