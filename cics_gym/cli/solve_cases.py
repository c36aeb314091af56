"""What `cics-gym solve` adds for a table whose rows are cases: a check of its promise, and advice by another rule."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cics_gym.cli.arguments import load_cases
from cics_gym.cli.output import complain, estimate_json, print_json, print_table, progress, say
from cics_gym.errors import CICSError
from cics_gym.model.instance import Instance

if TYPE_CHECKING:
    from cics_gym.evaluation.backtests.promise import PromiseCheck

ASSUMPTION = "These figures assume that the alternatives are independent"


def check_table(instance: Instance, file: str, settings: Mapping[str, Any]) -> "PromiseCheck | str | None":
    """Check a table's promise, or return a line that says why it allows no check. A JSON instance gives None."""
    if instance.reading is None:
        return None
    if not instance.reading.has_cases:
        return f"{ASSUMPTION}. A column that says which rows are one case would let that be checked."
    with progress("Cross-validating"):
        from cics_gym.evaluation.backtests.promise import check_promise

        try:
            return check_promise(load_cases(file, {**settings, "bins": None}))
        except CICSError as error:
            return f"{ASSUMPTION}, which was not checked: {error}."


def check_json(check: "PromiseCheck | str | None") -> dict[str, Any]:
    if check is None:
        return {}
    if isinstance(check, str):
        return {"assumption": check, "cases": None}
    _warn_if_broken(check)
    rules = [
        {"policy": name, "paid": estimate_json(paid), "saving": saving and saving._asdict()}
        for name, paid, saving in check.rules
    ]
    delivered = estimate_json(check.delivered)
    figures = {"promised": check.promised, "cross_validated": delivered, "hindsight": check.hindsight}
    verdict = {"intervals_hold": check.intervals_hold, "differs": check.differs, "best": check.rules[0].name}
    return {"cases": {"count": check.delivered.episodes, **figures, **verdict, "rules": rules}}


def print_check(check: "PromiseCheck | str | None", terms: str) -> None:
    if check is None:
        return
    say()
    if isinstance(check, str):
        say(check)
        return
    from cics_gym.baselines.recorded.fitted import CASES_NEEDED
    from cics_gym.benchmark.recorded.tables import amount_text
    from cics_gym.benchmark.reports.statistics import Interval
    from cics_gym.benchmark.reports.tables import interval_text
    from cics_gym.evaluation.backtests.figures import half_width

    def around(value: float, stderr: float) -> Interval:
        half = half_width(stderr, check.delivered.episodes)
        return Interval(value, value - half, value + half)

    delivered = amount_text(around(check.delivered.value, check.delivered.stderr))
    intervals = "95% intervals" if check.intervals_hold else "intervals that do not hold"
    say(f"The figures above assume independence. Replaying {check.delivered.episodes:,} cases, with {intervals}:")
    figures = {
        "promised": f"{check.promised:.6g} (exact if independent)",
        "cross-validated": f"{delivered} (sampled), playing as above",
        "hindsight": f"{check.hindsight:.6g}",
    }
    for label, text in figures.items():
        say(f"  {f'{label} {terms}':<24} {text}")
    say()
    rows = [
        (name, amount_text(around(paid.value, paid.stderr)), interval_text(saving and around(*saving)))
        for name, paid, saving in check.rules
    ]
    print_table(("rule", f"cross-validated {terms}", "saving against index %"), rows, numeric=(1, 2))
    best, _, saving = check.rules[0]
    if best == "index":
        say("The rule that did best is index, which the moves above follow.")
    else:
        is_clear = check.intervals_hold and saving and around(*saving).low > 0
        caveat = "" if is_clear else ", though not clearly better than index"
        say(f"The rule that did best is {best}{caveat}. For its advice, add --rule {best}.")
    if check.delivered.episodes < CASES_NEEDED and any(each.name == "fitted" for each in check.rules):
        say(f"fitted needs about {CASES_NEEDED} cases. With fewer it stays close to looking only one step ahead.")
    _warn_if_broken(check)


def _warn_if_broken(check: "PromiseCheck") -> None:
    if not check.intervals_hold:
        complain("warning: the intervals do not hold, since the ordered cases are too few for their autocorrelation")
    if check.differs:
        complain(
            f"warning: the independent model promises {check.promised:.6g}, but on held-out cases its policy got "
            f"{check.delivered.value:.6g}; that differs by more than noise, so rely on the cross-validated figures"
        )


def advise_by_rule(file: str, known: Mapping[int | str, str], settings: Mapping[str, Any], as_json: bool) -> None:
    with progress("Fitting"):
        from cics_gym.baselines.recorded.next_move import next_move
        from cics_gym.evaluation.backtests.promise import check_promise

        cases = load_cases(file, settings)
        rule = check_promise(cases).rules[0].name if settings["rule"] == "best" else settings["rule"]
        alternative, action = next_move(rule, cases, known)
    if as_json:
        print_json({"rule": rule, "known": known, "moves": [{"alternative": alternative, "action": action}]})
        return
    move = action if alternative is None else f"{action} {cases.names[alternative]}"
    say(f"Next: {move}. That is the move of {rule}, fitted to all {len(cases):,} cases; it need not be optimal.")
