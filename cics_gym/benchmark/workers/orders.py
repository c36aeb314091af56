"""A job on its way to another process, with what that process must check before it runs it."""

import hashlib
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cics_gym
from cics_gym.benchmark.user_code.plugins import PLUGINS, Plugin, load_plugin
from cics_gym.errors import CICSError


class Crash(CICSError):
    """A crash stands in for the result of a job that keeps killing its process."""


class Overrun(Crash):
    """An overrun stands in for the result of a job that passed its time limit."""


@cache
def installed_code() -> str:
    """Return the version, and a digest that also tells two checkouts of one version apart."""
    sources = sorted(Path(cics_gym.__file__).parent.rglob("*.py"))
    content = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in sources)
    return f"{cics_gym.__version__} ({hashlib.sha256(content).hexdigest()[:8]})"


class Order(NamedTuple):
    call: bytes  # pickled apart, since it can be read only once the plugins are loaded
    code: str
    plugins: dict[str, Plugin]
    time_limit: float | None

    @classmethod
    def of(cls, work: Callable[[Any], Any], job: Any) -> "Order":
        """Pack a job, which may have a `time_limit` in seconds, and a `prepare()` that does not count towards it."""
        return cls(pickle.dumps((work, job)), installed_code(), dict(PLUGINS), getattr(job, "time_limit", None))

    def accept(self) -> Callable[[], Any]:
        """Check that this process has the sender's code, and return the work to be done."""
        if self.code != installed_code():
            raise CICSError(
                f"a worker has cics-gym {installed_code()}, but this run has {self.code}; "
                "install the same on every machine, and start the run again"
            )
        for name, plugin in self.plugins.items():
            if (PLUGINS.get(name) or load_plugin(name, plugin.folder)).digest != plugin.digest:
                raise CICSError(f"plugin {name}: a worker has another version of its file; start the run again")
        work, job = pickle.loads(self.call)
        getattr(job, "prepare", lambda: None)()
        return lambda: work(job)
