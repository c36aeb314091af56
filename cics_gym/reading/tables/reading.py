"""How a table was read, so that a column which was misunderstood shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cics_gym.pickling import public
from cics_gym.reading.files.hints import as_typed, counted, quoted_list
from cics_gym.reading.files.table_options import COST_ROLES, TableOptions
from cics_gym.text import number_text

SHOWN_COLUMNS = 8


@public
@dataclass(frozen=True)
class TableReading:
    """A reading says what became of a table's rows and columns. `str` gives it in two lines.

    Attributes:
        alternatives: Their names.
        rows: The filled rows below the header.
        missing_values: The values that were skipped as blank or NA.
        blank_rows: The wholly blank rows among the others.
        columns: The heading that served in each role. A wide table has none.
        left_out: A description of each column that was not read.
        sheet: The sheet of a workbook.
        binned: The alternatives whose values were merged into bins.
        options: What the user asked for.
        failures: The runs that were given the value `missing`.
    """

    alternatives: Sequence[str]
    rows: int
    missing_values: int
    blank_rows: int
    columns: Mapping[str, str]
    left_out: Sequence[str]
    sheet: str | None
    binned: Sequence[str]
    options: TableOptions
    failures: int = 0

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def lines(self) -> tuple[str, str]:
        """Return a line on the rows, and a line on the columns."""
        return f"{'; '.join(self._on_rows())}.", f"Columns: {'; '.join(self._on_columns())}."

    @property
    def has_cases(self) -> bool:
        """Say whether the table records which values occurred together, so that `Cases.load` can read it."""
        return self.options.wide or "case" in self.columns

    @property
    def skipped(self) -> str:
        """Say in words what was skipped. The text is empty if nothing was."""
        counts = {"blank or NA value": self.missing_values, "blank row": self.blank_rows}
        return " and ".join(counted(count, noun) for noun, count in counts.items() if count)

    def _on_rows(self) -> list[str]:
        sheet = "" if self.sheet is None else f" of sheet {self.sheet!r}"
        parts = [f"Read {counted(len(self.alternatives), 'alternative')} from {counted(self.rows, 'row')}{sheet}"]
        if self.skipped:
            parts.append(f"skipped {self.skipped}")
        if self.failures:
            parts.append(
                f"gave {counted(self.failures, 'missing run')} the value {number_text(self.options.missing or 0)}"
            )
        if self.binned:
            which, bins = counted(len(self.binned), "alternative"), counted(self.options.bins or 0, "quantile bin")
            parts.append(f"merged the values of {which} into at most {bins}, so all figures are for the binned values")
        return parts

    def _on_columns(self) -> list[str]:
        used = [self._role_text(role, heading) for role, heading in self.columns.items()]
        parts = [", ".join(used) or f"{quoted_list(self.alternatives, SHOWN_COLUMNS)} as alternatives"]
        for role in COST_ROLES:
            if isinstance(cost := getattr(self.options, role), Mapping):
                parts.append(f"{role} as given for each")
            elif cost is not None:
                parts.append(f"{role} {number_text(cost)} for all")
        if self.options.wide and self.options.cost is None:
            parts.append(self._role_text("cost", "its paired column").replace("'", "", 2))
        if self.left_out:
            more = len(self.left_out) - SHOWN_COLUMNS
            parts.append(f"left out {', '.join(self.left_out[:SHOWN_COLUMNS])}" + f" and {more:,} more" * (more > 0))
        return parts

    def _role_text(self, role: str, heading: str) -> str:
        if role in COST_ROLES and (factor := self.options.cost_factor) is not None:
            replayed = ", and each case's own in replays" * (self.options.case_cost is not None)
            return f"the mean of {heading!r} times {number_text(factor)} as {role}{replayed}"
        if role != "weight":
            return f"{heading!r} as {role}"
        turn_off = "" if self.options.mapped else f" (to ignore it, add {as_typed(columns={role: None})})"
        return f"{heading!r} as how often each value was seen{turn_off}"
