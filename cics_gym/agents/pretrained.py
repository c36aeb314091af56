"""The agents that ship with the package, under the policy names `pretrained`, `pretrained-0.1` and `pretrained-rl`."""

from functools import cache
from pathlib import Path

from cics_gym.agents.trained import TrainedAgent, load_agent, steps_of
from cics_gym.baselines.heuristics.groupwise import GroupwisePolicy, is_partition
from cics_gym.baselines.policy import Policy
from cics_gym.benchmark.suites import SUITES, short_name
from cics_gym.envs.observations.observer import Observer
from cics_gym.errors import CICSError, NotApplicableError
from cics_gym.evaluation.outside.adapter import shipped_policy
from cics_gym.model.cases import Cases
from cics_gym.model.game import Game
from cics_gym.model.instance import Instance
from cics_gym.storage import data_folder
from cics_gym.theory.analysis import Analysis

SEVERAL_AGENTS = {"partial_inspection": "pbpi-k"}
STRUCTURE_AGENTS = {
    "graphic": "spanning-tree",
    "matching": "matching",
    "set_cover": "set-cover",
    "facility_location": "facility-location",
}
# These are the agents of release 0.1.0, which also stand in wherever none of the above fits.
FIRST_AGENTS = {"partial_inspection": "pbpi", "optional_inspection": "pboi", "additive": "apb", "weighing_scale": "ws"}
SINGLE_AGENTS = {family: f"{name}-v1" for family, name in FIRST_AGENTS.items()}
# An agent for recorded cases has learned how their alternatives go together, so it serves only the ID that it is for.
CASE_AGENTS = {"CICS-Cascade-v0": "cascade"}
# These are the core IDs by their constraint, or by their family where one alternative is selected.
REWARD_AGENTS = {"graphic": "CICS-SpanningTree-v0", "set_cover": "CICS-SetCover-v0"}
REWARD_AGENTS |= {family: f"CICS-{name.upper()}-v0" for family, name in FIRST_AGENTS.items()}


@cache
def _shipped(name: str) -> TrainedAgent:
    return load_agent(data_folder("agents") / f"{name}.zip")


def all_weights() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(data_folder("agents").glob("*.zip")))


def pretrained_for_cases(train: Cases) -> TrainedAgent:
    """Return the agent for the ID that these cases are from. The cases' name begins with that ID."""
    name = CASE_AGENTS.get((train.name or "").partition(" ")[0])
    if name is None or not (data_folder("agents") / f"{name}.zip").exists():
        raise NotApplicableError("no agent is shipped for these cases; `cics-gym train` makes one")
    return _shipped(name)


def _names_for(instance: Instance, first_release: bool) -> list[str]:
    """Name the agents that may fit the instance, best first."""
    first, *others = {each.type for each in instance.alternatives}
    family = None if others else first
    names = [FIRST_AGENTS.get(family or ""), "mixed"]
    if not first_release:
        quota = instance.constraint.uniform_k()
        by_family = {} if quota is None else SINGLE_AGENTS if quota == 1 else SEVERAL_AGENTS
        names = [STRUCTURE_AGENTS.get(instance.constraint.type), by_family.get(family or ""), *names]
    return [name for name in names if name]


def pretrained_for(instance: Instance, first_release: bool = False) -> TrainedAgent:
    """Return the first agent for the instance's family and constraint whose observations fit it."""
    reasons = []
    for agent in map(_shipped, _names_for(instance, first_release)):
        try:
            Observer(Game(instance), layout=agent.layout_on(instance))
        except CICSError as error:
            reasons.append(error)
        else:
            return agent
    raise NotApplicableError(str(reasons[0]))


def pretrained_policy(analysis: Analysis, first_release: bool = False) -> Policy:
    """A partition's groups do not affect one another, so each is played on its own."""
    if first_release or not is_partition(analysis.instance):
        return shipped_policy(pretrained_for(analysis.instance, first_release), analysis)
    return GroupwisePolicy(analysis, pretrained_policy)


def reward_agent_path(env_id: str) -> Path:
    return data_folder("agents") / f"rl-{short_name(env_id).lower()}.zip"


def reward_agent_steps() -> int | None:
    """Return the most steps that went into any of the agents of `pretrained-rl`."""
    return max(steps_of(_shipped(reward_agent_path(env_id).stem)) or 0 for env_id in SUITES["core"].ids)


def reward_policy(analysis: Analysis) -> Policy:
    instance = analysis.instance
    kind = instance.alternatives[0].type if instance.constraint.uniform_k() == 1 else instance.constraint.type
    if kind not in REWARD_AGENTS:
        raise NotApplicableError("its agents play only the families and constraints of the core suite")
    try:
        return shipped_policy(_shipped(reward_agent_path(REWARD_AGENTS[kind]).stem), analysis)
    except CICSError as error:  # its observations do not fit
        raise NotApplicableError(str(error)) from None
