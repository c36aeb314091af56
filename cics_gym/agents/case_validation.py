"""An agent's saving against `index` on validation cases, while it trains. No test case is played."""

from cics_gym.agents.trained import TrainedAgent
from cics_gym.agents.validation import Validation
from cics_gym.errors import CICSError, warn
from cics_gym.evaluation.backtests.backtest import payments_of
from cics_gym.evaluation.backtests.figures import UNSOUND_INTERVAL, Dependence, interval_holds, share_saved
from cics_gym.problems.recorded import Recorded


class CaseValidator:
    """Training keeps the agent with the least `Validation.gap`, so this validator puts minus the saving there."""

    def __init__(self, problem: Recorded) -> None:
        self._sets = {}
        for number, data_set in enumerate(problem.data_sets):
            train, cases = data_set.train, data_set.part("validation")
            reference = payments_of("index", train, cases).costs
            if len(cases) < 2:
                raise CICSError("cases: training needs at least 2 validation cases, and there is 1")
            if not reference.mean():
                raise CICSError("cases: index pays 0 on the validation cases, so a saving is a share of nothing")
            if not interval_holds(reference, train, Dependence.of(cases)):
                warn(f"validation saving: {UNSOUND_INTERVAL}")
            self._sets[train.name or f"CICS-Replay-v0 #{number}"] = train, cases, reference

    def validate(self, agent: TrainedAgent) -> dict[str, Validation]:
        found = {}
        for task, (train, cases, reference) in self._sets.items():
            saving = share_saved(payments_of(agent, train, cases).costs, reference, Dependence.of(cases))
            found[task] = Validation(-saving.share, saving.stderr, sampled=1, bracketed=0)
        return found
