"""Where an instance was drawn, so that it can be laid out as that environment lays it out.

An environment's layout can be wider than one instance needs: a Hard ID always has six blocks, even for four
alternatives. The origin is plain data on the instance, so a copy or a pickle keeps it and names no more of our modules.
It is not a field, so no comparison or instance file depends on it.
"""

from collections.abc import Mapping
from typing import Any

from cics_gym.model.instance import Instance


def drawn_from(env_id: str, options: Mapping[str, Any], instance: Instance) -> Instance:
    """Record that a new instance is from a split of this ID, and return it."""
    vars(instance)["_origin"] = {"id": env_id, "options": dict(options)}
    return instance


def drawn_under(layout: Mapping[str, Any], instance: Instance) -> Instance:
    """Record that a new instance is from a running environment with this layout, and return it."""
    vars(instance)["_origin"] = {"layout": layout}
    return instance


def origin_of(instance: Instance) -> Mapping[str, Any]:
    """Return what `drawn_from` or `drawn_under` recorded, or an empty mapping."""
    return vars(instance).get("_origin", {})
