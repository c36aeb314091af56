"""The families of alternatives, by their `type` in an instance file. Every module here is discovered automatically."""

import importlib
import pkgutil

from cics_gym.model.alternative import Alternative
from cics_gym.record import register_type

FAMILIES: dict[str, type[Alternative]] = {
    found.type: found
    for module in pkgutil.iter_modules(__path__, f"{__name__}.")
    for found in vars(importlib.import_module(module.name)).values()
    if isinstance(found, type) and issubclass(found, Alternative) and "type" in vars(found)
}


def register_family(family: type[Alternative]) -> type[Alternative]:
    """Let instance files name a family of your own by its `type`. It can be used as a decorator.

    Args:
        family: A frozen dataclass that derives from `Alternative` and sets `type`.

    Returns:
        The same class.

    Raises:
        CICSError: It is not such a class, or another family has its `type`.
    """
    register_type(FAMILIES, family, Alternative)
    return family
