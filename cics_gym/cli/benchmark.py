"""`cics-gym benchmark`."""

from typing import Any

import click

from cics_gym.cli.arguments import env_options, resolve_target
from cics_gym.cli.output import json_flag, print_json, print_table, progress, say


@click.command("benchmark")
@click.argument("targets", nargs=-1, required=True, metavar="ID_OR_FILE...")
@click.option("--policy", "policies", multiple=True, help="A baseline's name. By default, all that are relevant.")
@click.option("--agent", "agents", multiple=True, help="A checkpoint from `cics-gym train`.")
@click.option("--instances", type=click.IntRange(1), help="Use only the first few test instances.")
@env_options
@json_flag
def command(
    targets: tuple[str, ...],
    policies: tuple[str, ...],
    agents: tuple[str, ...],
    instances: int | None,
    options: dict[str, Any],
    as_json: bool,
) -> None:
    """Compare policies with exact OPT on held-out instances.

    \b
    Example:
      cics-gym benchmark CICS-PBPI-v0 --agent runs/agent.zip
    """
    import cics_gym
    from cics_gym.baselines.registry import relevant_baselines
    from cics_gym.benchmark.comparison import scores, summarise

    results = {}
    for target in targets:
        env_id, own = resolve_target(target, options)
        held_out = cics_gym.instance_set(env_id, "test", **own)[:instances]
        compared = {name: name for name in policies or relevant_baselines(held_out[0])}
        compared |= {path: cics_gym.load_agent(path) for path in agents}
        rows = []
        with progress(target, len(held_out)) as advance:
            for row in scores(held_out, compared):
                rows.append(row)
                advance(len(rows))
        results[target] = summarise(rows, held_out[0].objective)
        if not as_json:
            say(f"{target}: {len(held_out)} held-out instances")
            cells = [
                (name, f"{value:.4f}", f"{round(gap, 9) + 0.0:.2%}", f"{inexact} not exact" if inexact else "exact")
                for name, value, gap, inexact in results[target]
            ]
            terms = "cost" if held_out[0].objective == "min" else "utility"
            print_table(("policy", f"mean {terms}", "gap to OPT", "evaluation"), cells, numeric=(1, 2))
    if as_json:
        print_json({target: [each._asdict() for each in summaries] for target, summaries in results.items()})
