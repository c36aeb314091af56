"""What all pictures of an episode share: the colours, the labels and the finished frame."""

from typing import Any

import numpy as np

from cics_gym.envs.engine.arrays import OUT, TAKEN
from cics_gym.envs.rendering.scene import AlternativeView
from cics_gym.figures import COLOURS, literal
from cics_gym.kernels.arrays import Array

TEXT_LENGTH = 26
LEGEND = {"untouched": "0.35", "inspected": COLOURS[0], "selected": COLOURS[1], "out of play": "0.8"}


def finished_frame(figure: Any, title: str) -> Array:
    figure.suptitle(literal(title))
    handles = [figure.axes[0].scatter([], [], color=colour) for colour in LEGEND.values()]
    figure.legend(handles, list(LEGEND), loc="outside lower center", ncols=len(LEGEND), frameon=False)

    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def colour_of(row: AlternativeView) -> str:
    kind = {TAKEN: "selected", OUT: "out of play"}.get(row.status, "inspected" if row.touched else "untouched")
    return LEGEND[kind]


def shortened(text: str) -> str:
    return literal(text if len(text) <= TEXT_LENGTH else text[: TEXT_LENGTH - 1] + "…")
