"""Gymnasium's render modes."""

import sys
from typing import Any

from cics_gym import fields
from cics_gym.envs.engine.base import Engine
from cics_gym.envs.rendering.pictures import picture
from cics_gym.envs.rendering.scene import scene_of
from cics_gym.envs.rendering.text import as_text

RENDER_MODES = ["human", "ansi", "rgb_array"]
RENDER_FPS = 2


def check_render_mode(mode: str | None) -> str | None:
    return None if mode is None else fields.choice(mode, "render_mode", RENDER_MODES)


def render(engine: Engine, e: int, mode: str) -> Any:
    """Return environment `e` as a picture or as text, or print it under "human"."""
    scene = scene_of(engine, e)
    if mode == "rgb_array":
        return picture(scene, engine.layout.n)
    return as_text(scene) if mode == "ansi" else print(_encodable(as_text(scene)))


def _encodable(text: str) -> str:
    """Escape the characters that the terminal's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
