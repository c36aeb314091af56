"""`cics-gym list`."""

import click

from cics_gym.cli.output import json_flag, print_json, print_table, say
from cics_gym.envs.registry import TASKS
from cics_gym.storage import example_files


@click.command("list")
@json_flag
def command(as_json: bool) -> None:
    """List the environments, policies and example files.

    \b
    Example:
      cics-gym list
    """
    from cics_gym.benchmark.named import policy_summaries

    environments = {env_id: task.summary for env_id, task in TASKS.items()}
    policies = policy_summaries()
    examples = [path.stem for path in example_files()]
    if as_json:
        print_json({"environments": environments, "policies": policies, "examples": examples})
        return
    print_table(("environment", "problem"), environments.items())
    say()
    print_table(("policy", "rule"), policies.items())
    say()
    say(f"Example files, usable by name: {', '.join(examples)}")
