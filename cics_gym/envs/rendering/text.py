"""What is known in an episode, as text."""

from cics_gym.envs.engine.arrays import IN_PLAY, OUT, TAKEN
from cics_gym.envs.rendering.scene import Scene
from cics_gym.model.distribution import Distribution
from cics_gym.text import printable
from cics_gym.theory.estimate import share_text

SHOWN_VALUES = 4
STATUS_MARKS = {TAKEN: "*", IN_PLAY: " ", OUT: "x"}


def _values_text(law: Distribution) -> str:
    if len(law) == 1:
        return f"{law.values[0]:.4g}"
    if len(law) > SHOWN_VALUES:
        return f"{law.values[0]:.4g} to {law.values[-1]:.4g}, mean {law.mean:.4g}"
    return ", ".join(f"{value:.4g} ({share_text(prob, 0)})" for value, prob in zip(law.values, law.probs, strict=True))


def as_text(scene: Scene) -> str:
    table = [["", "", scene.instance.constraint.listed or "", "known", "value", "actions (cost)"]]
    for i, row in enumerate(scene.rows):
        offered = ", ".join(f"{name} ({cost:.3g})" for name, cost in row.actions) or "accept"
        actions = {IN_PLAY: offered, TAKEN: "selected", OUT: "out"}[row.status]
        place = printable(scene.instance.constraint.place_text(i))
        table.append([STATUS_MARKS[row.status], row.label, place, row.known, _values_text(row.prospect), actions])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True) if width) for cells in table
    ]
    return "\n".join([scene.headline, *[line.rstrip() for line in lines], ""])
