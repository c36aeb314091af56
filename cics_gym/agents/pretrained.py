"""The agents that ship with the package, under the policy name `pretrained`."""

from functools import cache

from cics_gym.agents.trained import TrainedAgent, load_agent
from cics_gym.envs.observations.observer import Observer
from cics_gym.errors import CICSError, NotApplicableError
from cics_gym.model.game import Game
from cics_gym.model.instance import Instance
from cics_gym.storage import data_folder

OWN_AGENTS = {"partial_inspection": "pbpi", "optional_inspection": "pboi", "additive": "apb", "weighing_scale": "ws"}


@cache
def _shipped(name: str) -> TrainedAgent:
    return load_agent(data_folder("agents") / f"{name}.zip")


def all_weights() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(data_folder("agents").glob("*.zip")))


def pretrained_for(instance: Instance) -> TrainedAgent:
    """The family's own agent if the instance fits it, and otherwise the one for mixed instances."""
    first, *others = {each.type for each in instance.alternatives}
    reasons = []
    for name in dict.fromkeys(["mixed" if others else OWN_AGENTS.get(first, "mixed"), "mixed"]):
        agent = _shipped(name)
        try:
            Observer(Game(instance), layout=agent.layout_for(instance.n))
        except CICSError as error:
            reasons.append(error)
        else:
            return agent
    raise NotApplicableError(str(reasons[0]))
