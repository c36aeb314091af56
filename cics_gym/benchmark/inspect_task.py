"""A task for Inspect AI, through which any provider's model plays by name: `inspect eval cics_gym/search`."""

import math
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError, located, require_extra
from cics_gym.evaluation.text_policy import TextEpisode, solved
from cics_gym.problems.instance_sets import instance_set
from cics_gym.theory.analysis import Analysis

require_extra("inspect", "inspect_ai", "the Inspect task")

from inspect_ai import Task, task  # noqa: E402
from inspect_ai.dataset import Sample  # noqa: E402
from inspect_ai.model import ChatMessageUser, Model, ModelOutput, get_model  # noqa: E402
from inspect_ai.scorer import Score, Scorer, Target, mean, scorer, stderr  # noqa: E402
from inspect_ai.solver import Generate, Solver, TaskState, solver  # noqa: E402

# The gap is the sum of these parts, each of which has some kinds of mistake.
PARTS = {
    "searched_too_long": ("stopped_too_late",),
    "stopped_too_soon": ("stopped_too_early",),
    "chose_wrongly": ("wrong_alternative", "wrong_local_action"),
    "forfeited": ("illegal",),
}
# With these reasons to stop, it is not the model's choice that its reply has no move.
CUT_OFF = {"model_length": "context_overflow", "content_filter": "filtered", "max_tokens": "out_of_tokens"}
INTERRUPTED = "interrupted"  # by one of Inspect's limits, or by an error


def _stop_reason(output: ModelOutput, model: Model) -> str:
    """Some providers, such as `hf`, give no reason. There, a reply that took every token allowed was cut off."""
    allowed = model.config.max_tokens or model.api.max_tokens() or math.inf
    took_all = output.usage is not None and output.usage.output_tokens >= allowed
    return "max_tokens" if output.stop_reason == "unknown" and took_all else output.stop_reason


@scorer(metrics={"*": [mean(), stderr()]})
def regret() -> Scorer:
    """An episode that did not end has an infinite gap, since Inspect would leave a NaN out of the mean."""

    async def score(state: TaskState, target: Target) -> Score:
        figures, records = state.metadata.get("figures"), state.metadata.get("moves", [])
        cause = None if figures else state.metadata.get("cut_off", INTERRUPTED)
        counts = {"calls": len(records), "bad_replies": sum(bool(each["bad_reply"]) for each in records)}
        causes = {name: int(name == cause) for name in (*CUT_OFF.values(), INTERRUPTED)}
        value = (figures or dict.fromkeys(["gap", *PARTS], math.inf)) | counts | causes
        return Score(value=value, explanation=cause and f"the episode did not end ({cause}), so it has no gap")

    return score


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
            analysis, optimum = problems[state.metadata["number"]]
            episode = TextEpisode(analysis, optimum, seed << 32 | state.metadata["number"], state.epoch - 1, retries)
            state.messages, state.metadata["moves"] = [], []
            while not episode.is_over:
                # The model gets one prompt at a time. The state keeps them all, so that `message_limit` counts them.
                state.messages.append(prompt := ChatMessageUser(content=episode.prompt))
                state.output = output = await get_model().generate([prompt])
                state.messages.append(output.message)
                is_only_a_move = output.completion.strip(" .\n").lower() in episode.legal_moves
                if (reason := _stop_reason(output, get_model())) in CUT_OFF and not is_only_a_move:
                    state.metadata["moves"].append({"move": None, "bad_reply": None, "regret": None, "mistake": None})
                    state.metadata["cut_off"] = CUT_OFF[reason]
                    return state
                state.metadata["moves"].append(episode.answer(output.completion))
            assert optimum is not None
            size = abs(optimum.value(analysis.game.start))
            parts = {name: sum(episode.losses[kind] for kind in kinds) / size for name, kinds in PARTS.items()}
            state.metadata["figures"] = {"gap": sum(parts.values()), **parts}
            return state

        return solve

    samples = [
        Sample(f"Instance {number} of {env_id}", id=number + 1, metadata={"number": number})
        for number in range(len(chosen))
    ]
    return Task(samples, solver=play(), scorer=regret(), score_on_error=True)
