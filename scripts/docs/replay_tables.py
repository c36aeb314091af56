"""The tables of docs/replay.md, which results_page.py fills in. Each gives the arguments of its `markdown`."""

import re

from cics_gym.benchmark.recorded.summaries import summarise_cases
from cics_gym.benchmark.recorded.tables import amount_text
from cics_gym.benchmark.reports.sources import joined_results

CASCADE, LEARNERS = "CICS-Cascade-v0", "CICS-LearnerChoice-v0"
FIXED = ("best-single", "best-fixed-set")


def published(env_id, against="index", price=""):
    """Return the published summaries by data set and policy."""
    found = {}
    for each in summarise_cases([row for row in joined_results([env_id]) if price in row.task], against):
        name = re.search(r"dataset=(\w+)", each.task)
        found.setdefault(name[1] if name else "Mean", {})[each.policy] = each
    return found


def saving_text(summary):
    return "{:z.1f} [{:z.1f}, {:z.1f}]".format(*[100 * each for each in summary.saving])


def costs_table(price):
    rows = []
    for name, own in published(CASCADE, price=price).items():
        if (index := own["index"]).paid:
            paid = [amount_text(own[policy].paid) for policy in ("index", "fitted")]
            rows.append([name, f"{index.cases:,}", f"{index.promised:.4f}", *paid, f"{index.hindsight:.4f}"])
    return (["Data set", "Cases", "Promised cost", "Paid by `index`", "Paid by `fitted`", "Hindsight cost"], rows)


def savings_table(price):
    found = published(CASCADE, price=price)
    policies = [name for name in found["Mean"] if name not in ("index", "imitation-v1")]
    rows = [[name, *[saving_text(own[policy]) for policy in policies]] for name, own in found.items()]
    return (["Data set", *[f"`{name}`" for name in policies]], rows)


def fixed_table():
    """List where either fixed choice is ahead, in bold where its paired 95% interval is above 0."""
    rows = []
    for price in (0.06, 0.02):
        row = [str(price)]
        for rival in ("index", "fitted"):
            ahead = []
            for name, own in published(CASCADE, rival, f"price={price}").items():
                if name != "Mean" and any(own[policy].saving.value > 0 for policy in FIXED):
                    ahead.append(f"**{name}**" if any(own[policy].saving.low > 0 for policy in FIXED) else name)
            row.append(", ".join(ahead) or "none")
        rows.append(row)
    return (["`price`", "A fixed choice is ahead of `index` on", "It is ahead of `fitted` on"], rows, "", 3)


def learners_table():
    (own,), (paired,) = (published(LEARNERS, rival).values() for rival in ("index", "best-fixed-set"))
    rows = [
        [f"`{name}`", amount_text(each.paid), saving_text(each), saving_text(paired[name])]
        for name, each in own.items()
    ]
    rows += [
        [f"{name.capitalize()} cost", f"{getattr(own['index'], name):.1f}", "", ""]
        for name in ("promised", "hindsight")
    ]
    return (["Policy", "Paid cost", "Saving against `index`, %", "Against `best-fixed-set`, %"], rows)


REPLAY_TABLES = {
    "costs": lambda: costs_table("price=0.06"),
    "savings": lambda: savings_table("price=0.06"),
    "cheap savings": lambda: savings_table("price=0.02"),
    "fixed": fixed_table,
    "learners": learners_table,
}
