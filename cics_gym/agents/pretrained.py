"""The agents that ship with the package, under the policy name `pretrained`."""

from functools import cache

from cics_gym.agents.trained import TrainedAgent, load_agent
from cics_gym.envs.observations.observer import Observer
from cics_gym.errors import CICSError, NotApplicableError
from cics_gym.model.cases import Cases
from cics_gym.model.game import Game
from cics_gym.model.instance import Instance
from cics_gym.storage import data_folder

OWN_AGENTS = {"partial_inspection": "pbpi", "optional_inspection": "pboi", "additive": "apb", "weighing_scale": "ws"}
# An agent for recorded cases has learned how their alternatives go together, so it serves only the ID that it is for.
CASE_AGENTS = {"CICS-Cascade-v0": "cascade"}


@cache
def _shipped(name: str) -> TrainedAgent:
    return load_agent(data_folder("agents") / f"{name}.zip")


def all_weights() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(data_folder("agents").glob("*.zip")))


def pretrained_for_cases(train: Cases) -> TrainedAgent:
    """The agent for the ID that these cases are from, whose name their own begins with."""
    name = CASE_AGENTS.get((train.name or "").partition(" ")[0])
    if name is None or not (data_folder("agents") / f"{name}.zip").exists():
        raise NotApplicableError("no agent is shipped for these cases; `cics-gym train` makes one")
    return _shipped(name)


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
