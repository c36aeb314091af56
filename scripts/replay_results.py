"""Recompute the reference results on recorded cases, and the tables of docs/replay.md.

python scripts/replay_results.py [--page-only]
"""

import re
import sys
from pathlib import Path

from cics_gym.baselines.recorded.names import suitable_rules
from cics_gym.benchmark.contenders import baseline
from cics_gym.benchmark.recorded.runner import CaseBenchmark, CaseTask
from cics_gym.benchmark.recorded.summaries import summarise_cases
from cics_gym.benchmark.recorded.tables import amount_text
from cics_gym.benchmark.reports.sources import joined_results
from cics_gym.benchmark.workers.executors import InProcess
from cics_gym.problems.instance_sets import data_sets_of
from cics_gym.storage import data_folder, write_atomically

PAGE = Path(__file__).parent.parent / "docs" / "replay.md"
CASCADE, LEARNERS = "CICS-Cascade-v0", "CICS-LearnerChoice-v0"
SETTINGS = {CASCADE: [{"dataset": "all", "price": price} for price in (0.06, 0.02)], LEARNERS: [{}]}
FIXED = ("best-single", "best-fixed-set")


def reference_tasks(env_id):
    data_sets = [each for options in SETTINGS[env_id] for each in data_sets_of(env_id, **options)]
    return [
        CaseTask(train.name, "test", train, test, [(baseline(name), [0]) for name in suitable_rules(train)])
        for train, _, test in data_sets
    ]


def published(env_id, against="index", price=""):
    """By data set and policy."""
    found = {}
    for each in summarise_cases([row for row in joined_results([env_id]) if price in row.task], against):
        name = re.search(r"dataset=(\w+)", each.task)
        found.setdefault(name[1] if name else "Mean", {})[each.policy] = each
    return found


def markdown(headers, rows, texts=1):
    rule = ["---"] * texts + ["--:"] * (len(headers) - texts)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (headers, rule, *rows))


def saving_text(summary):
    return "{:z.1f} [{:z.1f}, {:z.1f}]".format(*[100 * each for each in summary.saving])


def costs_table(price):
    rows = []
    for name, own in published(CASCADE, price=price).items():
        if (index := own["index"]).paid:
            paid = [amount_text(own[policy].paid) for policy in ("index", "fitted")]
            rows.append([name, f"{index.cases:,}", f"{index.promised:.4f}", *paid, f"{index.hindsight:.4f}"])
    return markdown(
        ["Data set", "Cases", "Promised cost", "Paid by `index`", "Paid by `fitted`", "Hindsight cost"], rows
    )


def savings_table(price):
    found = published(CASCADE, price=price)
    policies = [name for name in found["Mean"] if name not in ("index", "imitation-v1")]
    rows = [[name, *[saving_text(own[policy]) for policy in policies]] for name, own in found.items()]
    return markdown(["Data set", *[f"`{name}`" for name in policies]], rows)


def seeds_table():
    means = published(CASCADE, price="price=0.06")["Mean"]
    named = {"`fitted`": "fitted", "Seed 0, which is `pretrained`": "pretrained", "Seeds 0 to 2": "imitation-v1"}
    return markdown(["Mean saving, %", *named], [["Against `index`", *[saving_text(means[p]) for p in named.values()]]])


def fixed_table():
    """Where either fixed choice is ahead, and in bold where its paired 95% interval is above 0."""
    rows = []
    for options in SETTINGS[CASCADE]:
        row = [str(options["price"])]
        for rival in ("index", "fitted"):
            ahead = []
            for name, own in published(CASCADE, rival, f"price={options['price']}").items():
                if name != "Mean" and any(own[policy].saving.value > 0 for policy in FIXED):
                    ahead.append(f"**{name}**" if any(own[policy].saving.low > 0 for policy in FIXED) else name)
            row.append(", ".join(ahead) or "none")
        rows.append(row)
    return markdown(["`price`", "A fixed choice is ahead of `index` on", "It is ahead of `fitted` on"], rows, texts=3)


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
    return markdown(["Policy", "Paid cost", "Saving against `index`, %", "Against `best-fixed-set`, %"], rows)


TABLES = {
    "costs": lambda: costs_table("price=0.06"),
    "savings": lambda: savings_table("price=0.06"),
    "cheap savings": lambda: savings_table("price=0.02"),
    "seeds": seeds_table,
    "fixed": fixed_table,
    "learners": learners_table,
}


def refreshed(text):
    marked = re.compile(r"(<!-- table: ([\w ]+) -->\n)(?:\|.*\n)*")
    return marked.sub(lambda found: f"{found[1]}{TABLES[found[2]]()}\n", text)


if __name__ == "__main__":
    for each in () if "--page-only" in sys.argv else SETTINGS:
        CaseBenchmark(reference_tasks(each), data_folder("baselines") / f"{each}.jsonl.gz", fresh=True).run(InProcess())
    write_atomically(PAGE, refreshed(PAGE.read_text("utf-8")))
