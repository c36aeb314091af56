"""Making and saving matplotlib figures, with no window and no global state."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cics_gym.errors import CICSError, require_extra
from cics_gym.storage import write_atomically
from cics_gym.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def check_figure_path(path: str | os.PathLike[str]) -> None:
    require_extra("plot", "matplotlib", "plotting")
    if Path(path).suffix.lower() not in FIGURE_SUFFIXES:
        raise CICSError(f"{path}: a figure's name must end in one of {', '.join(FIGURE_SUFFIXES)}")


def new_figure(rows: int, columns: int, width: float, height: float) -> tuple["Figure", Any]:
    """Return a figure and its grid of axes. The sizes are those of one panel, in inches."""
    require_extra("plot", "matplotlib", "plotting")
    from matplotlib.figure import Figure

    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def literal(text: str) -> str:
    """Escape a label for Matplotlib, which reads `$` as mathematics and hides a legend entry with a leading `_`."""
    shown = printable(text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    check_figure_path(path)
    content = io.BytesIO()
    figure.savefig(content, format=Path(path).suffix[1:].lower(), dpi=130)
    write_atomically(path, content.getvalue())
