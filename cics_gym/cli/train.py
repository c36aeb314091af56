"""`cics-gym train`."""

from pathlib import Path
from typing import Any

import click

from cics_gym.cli.arguments import env_options, resolve_target
from cics_gym.cli.output import progress, say


@click.command("train")
@click.argument("target", metavar="ID")
@click.option("--steps", type=click.IntRange(1), default=500_000, show_default=True)
@click.option("--seed", type=click.IntRange(0, 40_000), default=0, show_default=True)
@click.option("--out", type=click.Path(path_type=Path), default="runs/agent.zip", show_default=True)
@env_options
def command(target: str, steps: int, seed: int, out: Path, options: dict[str, Any]) -> None:
    """Train an agent with MaskablePPO.

    \b
    Example:
      cics-gym train CICS-PBPI-v0 --steps 500000 --out runs/agent.zip
    """
    env_id, options = resolve_target(target, options)
    with progress("Training", steps) as advance:
        from cics_gym.agents.training import train

        train(env_id, options, steps, seed, advance).save(out)
    say(f"Saved {out}. Compare it with: cics-gym benchmark {target} --agent {out}")
