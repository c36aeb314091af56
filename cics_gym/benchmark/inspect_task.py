"""A task for Inspect AI, through which any provider's model plays by name: `inspect eval cics_gym/search`."""

from typing import Any

from cics_gym.errors import CICSError, located, require_extra
from cics_gym.evaluation.text_policy import TextEpisode, solved
from cics_gym.model import fields
from cics_gym.problems.instance_sets import instance_set
from cics_gym.theory.analysis import Analysis

require_extra("inspect", "inspect_ai", "the Inspect task")

from inspect_ai import Task, task  # noqa: E402
from inspect_ai.dataset import Sample  # noqa: E402
from inspect_ai.model import ChatMessageUser  # noqa: E402
from inspect_ai.scorer import Score, Scorer, Target, mean, scorer, stderr  # noqa: E402
from inspect_ai.solver import Generate, Solver, TaskState, solver  # noqa: E402

# The gap is the sum of these parts, each of which has some kinds of mistake.
PARTS = {
    "searched_too_long": ("stopped_too_late",),
    "stopped_too_soon": ("stopped_too_early",),
    "chose_wrongly": ("wrong_alternative", "wrong_local_action"),
    "forfeited": ("illegal",),
}


@task
def search(
    env_id: str = "CICS-PB-v0",
    split: str = "test",
    instances: int = 20,
    retries: int = 2,
    seed: int = 0,
    **options: Any,
) -> Task:
    """Play one episode of each of a split's first `instances`. `options` are the ID's own, such as `n`."""
    chosen = instance_set(env_id, split, **options)[: fields.integer(instances, "instances", least=1)]
    seed, retries = fields.integer(seed, "seed"), fields.integer(retries, "retries")
    problems = [(analysis := Analysis(each), solved(analysis)) for each in chosen]
    for number, (analysis, optimum) in enumerate(problems):
        with located(f"instance {number} of {env_id}"):
            if optimum is None or not optimum.value(analysis.game.start):
                raise CICSError("has no gap, since OPT is 0 or out of reach; use cics-gym benchmark --agent")

    @solver
    def play() -> Solver:
        async def solve(state: TaskState, generate: Generate) -> TaskState:
            (analysis, optimum), history, records = problems[state.metadata["number"]], [], []
            episode = TextEpisode(analysis, optimum, seed << 32 | state.metadata["number"], state.epoch - 1, retries)
            while not episode.is_over:
                state.messages = [ChatMessageUser(content=episode.prompt)]
                state = await generate(state)
                history += state.messages
                records.append(episode.answer(state.output.completion))
            assert optimum is not None
            size, state.messages = abs(optimum.value(analysis.game.start)), history
            parts = {name: sum(episode.losses[kind] for kind in kinds) / size for name, kinds in PARTS.items()}
            counts = {"calls": len(records), "bad_replies": sum(bool(each["bad_reply"]) for each in records)}
            state.metadata |= {"figures": {"gap": sum(parts.values()), **parts, **counts}, "moves": records}
            return state

        return solve

    @scorer(metrics={"*": [mean(), stderr()]})
    def regret() -> Scorer:
        async def score(state: TaskState, target: Target) -> Score:
            if "figures" not in state.metadata:
                raise CICSError("a limit ended the episode before it was complete, so it has no gap")
            return Score(value=state.metadata["figures"])

        return score

    samples = [
        Sample(f"Instance {number} of {env_id}", id=number + 1, metadata={"number": number})
        for number in range(len(chosen))
    ]
    return Task(samples, solver=play(), scorer=regret())
