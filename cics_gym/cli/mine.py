"""`cics-gym mine`."""

import dataclasses
from pathlib import Path

import click

from cics_gym.cli.output import json_flag, print_json, progress, say


@click.command("mine")
@click.argument("family")
@click.option("--policy", default="best-commit", show_default=True, help="The policy whose gap is to grow.")
@click.option("--n", type=int, default=3, show_default=True, help="Alternatives.")
@click.option(
    "--steps", type=int, help="Candidates to try: 100,000 for a compiled policy such as lookahead, or else 3,000."
)
@click.option("--seed", type=int, default=0, show_default=True)
@click.option(
    "--out", type=click.Path(dir_okay=False, path_type=Path), help="By default, runs/FAMILY-POLICY-SEED.json."
)
@json_flag
def command(family: str, policy: str, n: int, steps: int | None, seed: int, out: Path | None, as_json: bool) -> None:
    """Search PBPI, PBOI, APB or WS instances for the largest gap between a policy and OPT.

    \b
    Example:
      cics-gym mine PBPI --policy best-commit --n 2 --seed 1
    """
    from cics_gym.benchmark.mining.climb import default_steps, mine
    from cics_gym.benchmark.reports.tables import percent

    with progress("Mining", steps or default_steps(policy)) as advance:
        instance, gap = mine(family, policy, n=n, steps=steps, seed=seed, report=advance)
    name = f"{family.upper()}-{policy}-{seed}"
    instance = dataclasses.replace(instance, name=name)
    instance.save(out := out or Path("runs") / f"{name}.json")
    if as_json:
        print_json({"gap": gap, "file": str(out), "instance": instance.to_dict()})
    else:
        ratio = 1 + instance.sign * gap
        say(f"{policy} loses {percent(gap, 3)}% on the best instance, a ratio of {ratio:.5f}. Saved {out}.")
