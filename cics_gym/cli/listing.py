"""`cics-gym list`."""

import click

from cics_gym.cli.output import json_flag, print_json, print_table, say
from cics_gym.problems.catalogue import CATALOGUE
from cics_gym.storage import example_files


@click.command("list")
@json_flag
def command(as_json: bool) -> None:
    """List the environments, policies and example files.

    \b
    Example:
      cics-gym list
    """
    from cics_gym.baselines.policies import named_policy, policy_names

    environments = {env_id: definition.summary for env_id, definition in CATALOGUE.items()}
    policies = {name: named_policy(name).summary for name in policy_names()}
    examples = [path.stem for path in example_files()]
    if as_json:
        print_json({"environments": environments, "policies": policies, "examples": examples})
        return
    print_table(("environment", "problem"), environments.items())
    say()
    print_table(("policy", "rule"), policies.items())
    say()
    say(f"Example files, usable by name: {', '.join(examples)}")
