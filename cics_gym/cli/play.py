"""`cics-gym play`."""

from typing import TYPE_CHECKING, Any

import click

from cics_gym.cli.arguments import env_options, plays_cases, resolve_target
from cics_gym.cli.output import or_reason, print_in_columns, progress, say
from cics_gym.errors import CICSError

if TYPE_CHECKING:
    from cics_gym.baselines.solution import Solution
    from cics_gym.envs.env import CICSEnv

HOW_TO = "Type a move's number, or its action and alternative, such as '{}'. Also: 'hint', 'quit'."


@click.command("play")
@click.argument("target", metavar="ID_OR_FILE")
@click.option("--seed", type=click.IntRange(0), help="Replays the same instance and the same hidden values.")
@click.option("--time-limit", type=float, default=10.0, show_default=True, help="Seconds for each question to OPT.")
@env_options
def command(target: str, seed: int | None, time_limit: float, options: dict[str, Any]) -> None:
    """Play one episode, and see what each move loses against OPT.

    \b
    Example:
      cics-gym play CICS-PBPI-v0 --set n=4 --seed 1
    """
    if plays_cases(target, {}):
        raise CICSError(f"{target}: plays recorded cases, which have no OPT to judge moves by")
    env_id, options = resolve_target(target, options)
    with progress("Setting up"):
        from cics_gym.baselines.solution import solve
        from cics_gym.envs.env import CICSEnv

        env = CICSEnv(env_id, **{**options, "render_mode": "ansi"})
        env.reset(seed=seed)
        solution = solve(env.instance, time_limit)
    say(f"OPT expects {solution.estimate}.")
    say(HOW_TO.format(_words(env, env.decode_action(int(env.action_masks().argmax())))))
    lost, judged_all, done = 0.0, True, False
    while not done:
        click.echo(f"\n{env.render()}")
        if (move := _ask(env, solution)) is None:
            return
        losses = or_reason(lambda: solution.losses(env.state))
        if isinstance(losses, str):
            judged_all = False
            say(f"Not judged: {losses}.")
        else:
            lost += (loss := losses[move])
            say(f"That lost {loss:.4g}. OPT would {_words(env, solution.action(env.state))}." if loss else "Optimal.")
        done = env.step(env.encode_action(*move))[2]
    click.echo(f"\n{env.render()}")
    say(f"Your {'' if judged_all else 'judged '}moves lost {lost:.4g} in expectation against OPT. The rest was luck.")


def _words(env: "CICSEnv", move: tuple[int | None, str]) -> str:
    i, name = move
    return name if i is None else f"{name} {env.instance.label(i).removeprefix('#')}"


def _ask(env: "CICSEnv", solution: "Solution") -> tuple[int | None, str] | None:
    """Ask for a legal move, or return None to quit. A move's number is its action, so it never changes."""
    numbered = {str(action): env.decode_action(action) for action, allowed in enumerate(env.action_masks()) if allowed}
    legal = list(numbered.values())
    spellings = numbered | {f"{name} {i}".lower(): (i, name) for i, name in legal if i is not None}
    spellings |= {_words(env, move).lower(): move for move in legal}
    menu = [f"[{number}] {_words(env, move)}" for number, move in numbered.items()]
    print_in_columns(menu)
    while True:
        try:
            typed = " ".join(input("move or stop> " if (None, "stop") in legal else "move> ").lower().split())
        except EOFError:
            raise CICSError("the input ended before the episode did") from None
        if typed in ("quit", "q"):
            return None
        if move := spellings.get(typed) or spellings.get(typed.replace("#", "")):
            return move
        if typed == "hint":
            say(f"{'OPT' if solution.exact else 'A good policy'} would {_words(env, solution.action(env.state))}.")
        else:
            say("That is not a legal move. These are:")
            print_in_columns(menu)
