"""Tables for people, JSON for programs, and progress on stderr."""

import json
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, TypeVar

import click
from rich import box
from rich.columns import Columns
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from cics_gym.errors import LimitError, NotApplicableError
from cics_gym.record import plain
from cics_gym.text import printable
from cics_gym.theory.estimate import Estimate, share_text

T = TypeVar("T")
QUIET_SECONDS = 1.5
LOG_SECONDS, REFRESH_SECONDS = 10.0, 0.25
PIPED_WIDTH = 200

json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")


def say(line: str = "") -> None:
    click.echo(printable(line))


def complain(line: str) -> None:
    click.echo(printable(line), err=True)


def print_json(content: Any) -> None:
    click.echo(json.dumps(plain(content), indent=2, allow_nan=False))


def or_reason(compute: Callable[[], T]) -> T | str:
    """Return the figure that `compute` gives, or the reason why there is none."""
    try:
        return compute()
    except (LimitError, NotApplicableError) as error:
        return str(error)


def estimate_json(estimate: Estimate) -> dict[str, Any]:
    ends = {"lower": estimate.lower, "upper": estimate.upper} if estimate.method == "bracket" else {}
    return {name: getattr(estimate, name) for name in ("value", "stderr", "exact", "method")} | ends


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], numeric: Collection[int] = ()) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, header in enumerate(headers):
        justify: Any = "right" if position in numeric else "left"
        table.add_column(Text(printable(header)), justify=justify, overflow="fold", no_wrap=position in numeric)
    for row in rows:
        table.add_row(*[Text(printable(cell)) for cell in row])
    console = Console()
    console.print(table) if console.is_terminal else Console(width=PIPED_WIDTH).print(table)


def print_in_columns(items: Iterable[str]) -> None:
    Console().print(Columns([Text(printable(item)) for item in items], padding=(0, 3)))


def print_tables(tables: Iterable[Sequence[Any]]) -> None:
    for title, headers, rows, numeric, *_ in tables:
        say(title)
        print_table(headers, rows, numeric)
        say()


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the amount done. Quick work shows nothing, and a log gets a line per change."""
    console, finished = Console(stderr=True), threading.Event()
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TextColumn("{task.fields[done]}"))
    bar = Progress(*columns, TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(printable(label), total=total, done="")

    def done_text() -> str:
        return share_text(percentage / 100, 0) if (percentage := bar.tasks[0].percentage) >= 1 else ""

    def show() -> None:
        if finished.wait(QUIET_SECONDS):
            return
        if console.is_terminal:
            with bar:
                while not finished.wait(REFRESH_SECONDS):
                    bar.update(task, done=done_text())
            return
        logged = None
        while True:
            if (line := f"{printable(label)} ... {done_text()}".rstrip()) != logged:
                complain(logged := line)
            if finished.wait(LOG_SECONDS):
                return

    watcher = threading.Thread(target=show, daemon=True)
    watcher.start()
    try:
        with redirect_stdout(sys.stderr):  # what users' code prints must not get among the results
            yield lambda done: bar.update(task, completed=done)
    finally:
        finished.set()
        watcher.join()
