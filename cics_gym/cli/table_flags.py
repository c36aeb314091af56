"""The flags that say how a table is to be read. Each becomes the option of `Instance.load` with its name."""

from collections.abc import Callable, Sequence
from typing import Any

import click

from cics_gym import fields
from cics_gym.reading.files.table_options import KEY_ROLES, SPELLINGS


def _read_columns(context: click.Context, parameter: click.Parameter, given: Sequence[str]) -> Any:
    if not given:
        return None
    if context.params["wide"]:
        grouping = [each.removeprefix("group=") for each in given if each.startswith("group=")]
        picked = [each for each in given if not each.startswith("group=")]
        return {"group": grouping} | ({"value": picked} if picked else {}) if grouping else picked
    headings: dict[str, Any] = {}
    for pair in given:
        role, equals, heading = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"expected ROLE=HEADING such as value=Price, or else --wide, got {pair!r}")
        if (role := fields.choice(role.strip(), "--column: role", SPELLINGS)) not in headings:
            headings[role] = heading or None
        elif role in KEY_ROLES and heading and (earlier := headings[role]):
            headings[role] = [*([earlier] if isinstance(earlier, str) else earlier), heading]
        else:
            raise click.BadParameter(f"the role {role!r} is given twice")
    # The roles come in a fixed order, so that a benchmark resumes however the flags were ordered.
    return {role: headings[role] for role in SPELLINGS if role in headings}


def _read_costs(context: click.Context, parameter: click.Parameter, given: Sequence[str]) -> Any:
    if not given:
        return None
    costs: dict[str, float] = {}
    for pair in given:
        name, _, number = pair.rpartition("=")
        if name in costs or (not name and len(given) > 1):
            raise click.BadParameter("give one number for all, or NAME=NUMBER once for each alternative")
        costs[name] = fields.non_negative(number, parameter.opts[0])
    return costs.get("", dict(sorted(costs.items())))


_FLAGS = (
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=HEADING",
        callback=_read_columns,
        help=f"A table's column for one of {', '.join(SPELLINGS)}; columns that you do not name are ignored. "
        "'weight=' only turns that role off, and a case or a group may have several columns. "
        "With --wide, the HEADING of a column to use. May be repeated.",
    ),
    # --wide is read first, since it decides what --column means.
    click.option("--wide", is_flag=True, default=None, is_eager=True, help="The table has a column per alternative."),
    click.option(
        "--cost",
        multiple=True,
        metavar="[NAME=]NUMBER",
        callback=_read_costs,
        help="The cost of opening any alternative of a table, or repeatedly that of each.",
    ),
    click.option(
        "--peek-cost", multiple=True, metavar="[NAME=]NUMBER", callback=_read_costs, help="The same for peeking."
    ),
    click.option(
        "--mean-cost",
        type=float,
        metavar="FACTOR",
        help="Average a cost column that varies by row, and multiply it by this to get the values' unit.",
    ),
    click.option(
        "--case-cost",
        type=float,
        metavar="FACTOR",
        help="As --mean-cost, but a replay charges each case its own recorded cost.",
    ),
    click.option(
        "--missing", type=float, metavar="VALUE", help="The value of a run that failed, is blank or is absent."
    ),
    click.option("--bins", type=click.IntRange(1), help="Merge each alternative's values into this many quantiles."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--encoding", metavar="NAME", help="That of a text file, such as gbk. By default it is worked out."),
)


def table_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give the command an argument for each option of a table, which is None unless its flag is used."""
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command
