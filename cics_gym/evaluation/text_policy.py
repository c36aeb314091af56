"""Scoring a function from prompt to reply. Calls cost money, so it is asked only in real episodes, and never probed."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cics_gym.baselines.policy import ILLEGAL, Memory, Odds, Policy
from cics_gym.baselines.simulation.episodes import from_logs
from cics_gym.envs.env import CICSEnv
from cics_gym.envs.language.view import TextView
from cics_gym.errors import CICSError, LimitError
from cics_gym.evaluation.mistakes import ILLEGAL_ACTION, MISTAKES, classify
from cics_gym.evaluation.transcripts import Transcripts, hashed
from cics_gym.model.game import Move, State
from cics_gym.solver.optimum import Solver
from cics_gym.solver.splitting import make_solver
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.sampling.trajectories import Trajectories

TEXT_EPISODES = 20


@dataclass(frozen=True)
class TextPlayer:
    """A text player is a user's function with the settings that `adapt` was given for it."""

    reply_to: Callable[[str], str]
    retries: int
    transcripts: str | os.PathLike[str] | None
    # These of its parts have been seen to change during a call.
    memory: set[str] = field(default_factory=set, compare=False, repr=False)


def solved(analysis: Analysis) -> Solver | None:
    """Return a solver that knows OPT, or None if that is out of reach."""
    try:
        (solver := make_solver(analysis)).value(analysis.game.start)
    except LimitError:
        return None
    return solver


class TextEpisode:
    """An episode in words. Each `prompt` has the whole problem and the state, so a player needs no memory."""

    def __init__(self, analysis: Analysis, solver: Solver | None, seed: int, number: int, retries: int) -> None:
        self._env, self._game, self._solver = CICSEnv(instance=analysis.instance), analysis.game, solver
        self._view, self._spent, self.is_over = TextView(self._env, retries), 0.0, False
        self.prompt, self._info = self._view.reset(
            seed=int(np.random.SeedSequence([seed, number]).generate_state(1)[0])
        )
        self.log: list[tuple[State, Move]] = []
        self.losses = dict.fromkeys(MISTAKES, 0.0)

    @property
    def legal_moves(self) -> list[str]:
        return self._info["moves"]

    def answer(self, reply: str) -> dict[str, Any]:
        """Play a reply, and return the move, its regret and its kind of mistake. A retry has no move and no regret."""
        state, before = self._env.state, self._info
        text, reward, self.is_over, _, self._info = self._view.step(reply)
        self.prompt, played = f"{self._view.problem}\n{text}", self._info["played"]
        fault = next(
            (x for x in ("unreadable", "illegal") if self._info[f"{x}_replies"] > before[f"{x}_replies"]), None
        )
        record = {"move": played, "bad_reply": fault, "regret": None, "mistake": None}
        if played or self.is_over:
            action = played and np.flatnonzero(before["action_mask"])[before["moves"].index(played)]
            self.log.append((state, move := self._env.layout.decode(int(action)) if played else ILLEGAL))
            if self._solver:
                forfeited = ILLEGAL_ACTION, self._game.forfeit() - self._spent - self._solver.value(state)
                kind, loss = classify(self._solver, state, move) if played else forfeited
                self.losses[MISTAKES[kind]] += loss
                record |= {"regret": loss, "mistake": MISTAKES[kind] if loss else None}
        self._spent -= float(reward)
        return record


class TextPolicy(Policy):
    """A reply that is in the transcripts is not asked for again, so a run that was stopped resumes."""

    def __init__(self, player: TextPlayer, analysis: Analysis) -> None:
        super().__init__(analysis)
        self._player, self.calls, self._reused, self._bad = player, 0, list[str](), 0
        self._file = Transcripts(player.transcripts, player.reply_to, player.memory) if player.transcripts else None
        self._stored = self._file.replies if self._file else {}

    def may_fit(self, budget: int) -> bool:
        return False

    def decide(self, state: State, memory: Memory) -> Odds:
        raise CICSError("policy: a text policy is asked only in real episodes")

    def sample(self, count: int, seed: int, scored: bool) -> Trajectories:
        """An episode's score is OPT plus the regret of its moves, or its plain cost if OPT is out of reach."""
        solver = solved(self.analysis) if scored else None
        episodes = [self._play(solver, seed, number) for number in range(count)]
        played = from_logs(self.analysis, [each.log for each in episodes], scored=False)
        regrets = np.array([sum(each.losses.values()) for each in episodes])
        return played._replace(scores=solver.value(self.game.start) + regrets if solver else played.costs)

    def _play(self, solver: Solver | None, seed: int, number: int) -> TextEpisode:
        episode, call = TextEpisode(self.analysis, solver, seed, number, self._player.retries), 0
        while not episode.is_over:
            prompt, call = episode.prompt, call + 1
            key = hashed((seed, number, call, prompt))
            if is_new := key not in self._stored:
                ask = self._file.ask if self._file else self._player.reply_to
                self.calls, self._stored[key] = self.calls + 1, ask(prompt)
            if not isinstance(reply := self._stored[key], str):
                raise CICSError(f"policy: expected a reply as text, got {type(reply).__name__}")
            record = episode.answer(reply)
            self._bad += bool(record["bad_reply"])
            if not is_new:
                self._reused.append(key)
            elif self._file:
                place = {"instance": self.analysis.instance.name, "seed": seed, "episode": number, "call": call}
                self._file.append(key, place | {"prompt": prompt, "reply": reply} | record)
        return episode

    def qualified(self, cost: Estimate) -> Estimate:
        reused = f", {len(self._reused):,} replies from the transcripts" * bool(self._reused)
        if self._file and self._file.unchecked.intersection(self._reused):
            reused += " (of version 1, which does not record the player's code)"
        return replace(
            cost, calls=self.calls, note=f"{self.calls:,} calls{reused}, {self._bad:,} unreadable or illegal replies"
        )
