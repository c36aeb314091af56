"""The colour, dashes and marker of each policy, which are the same in every picture."""

import zlib
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from cics_gym.figures import COLOURS


class Look(NamedTuple):
    colour: str
    dashes: str = "-"
    marker: str = "o"

    @property
    def line(self) -> dict[str, str]:
        return {"color": self.colour, "linestyle": self.dashes}


_STROKES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"))
# The policies of one row are seen together, so they differ in colour. Each row has its own stroke.
_OURS = (
    ("dqn", "dqn-mlp", "ppo", "ppo-stock", "pretrained-rl", "pretrained", "local-q"),
    ("commit", "best-commit", "lookahead", "portfolio", "lookahead-2", "replan", "sampled-lookahead"),
    ("index", "random", "myopic", "best-single", "best-fixed-set", "fitted", "pretrained-local"),
    ("imitation", "model-assisted", "model-free", "stock", "imitation-v1", "pretrained-0.1"),
)
_FIXED = {
    name: Look(colour, *stroke)
    for names, stroke in zip(_OURS, _STROKES, strict=True)
    for name, colour in zip(names, COLOURS, strict=False)
}
# No policy above has one of these colours.
_OTHER_COLOURS = ("#000000", "#B2182B", "#6A3D9A", "#8C510A", "#7F8C00", "#004D40")
_OTHERS = [Look(colour, *stroke) for stroke, colour in product(_STROKES, _OTHER_COLOURS)]


def looks_of(names: Iterable[str]) -> dict[str, Look]:
    """Give each name a look. Any but ours takes a colour by its letters, or the next if another name has taken that."""
    looks: dict[str, Look] = {}
    for name in sorted(set(names)):
        first, count = zlib.crc32(name.encode(errors="replace")), len(_OTHER_COLOURS)
        preferred = [_OTHERS[at // count * count + (first + at) % count] for at in range(len(_OTHERS))]
        looks[name] = _FIXED.get(name) or next((x for x in preferred if x not in looks.values()), preferred[0])
    return looks
