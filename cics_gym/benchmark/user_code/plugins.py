"""The plugins that this process has loaded, which workers must load too."""

from typing import NamedTuple

from cics_gym.benchmark.user_code.importing import import_module
from cics_gym.benchmark.user_code.source_files import source_of
from cics_gym.identity import digest


class Plugin(NamedTuple):
    folder: str  # where it was sought, beside `sys.path`
    digest: str


# A plugin is a module that registers families, constraints, generators or policies.
PLUGINS: dict[str, Plugin] = {}


def load_plugin(name: str, folder: str) -> Plugin:
    import_module(name, folder)
    PLUGINS[name] = Plugin(folder, digest(source_of(name)))
    return PLUGINS[name]
