"""Decide a table's decimal mark."""

import itertools
import re

import numpy as np

from bs_feed.calibration.reading.cells.numbers import finite_numbers, proven_decimal, to_number
from bs_feed.calibration.reading.table import Column, Kind, Table, shown

_YEAR_FIRST = re.compile(r"\s*\d{4}")
_UNGROUPED = re.compile(r"\s*\d{4,}\s*")


def decimal_mark(table: Table, quantities: list[Column], date: Column | None) -> str:
    """The mark that the numbers prove. Refuses where 1,234 could be either number."""
    texts = {
        column: [cell for cell in column.cells.unique() if isinstance(cell, str)]
        for column in quantities
        if column.cells.dtype.kind not in "iuf"
    }
    others = (c.sample for c in table.columns if c.kind is Kind.NUMBER and c is not date)
    if mark := proven_decimal(itertools.chain(*texts.values())) or proven_decimal(
        itertools.chain(*others)
    ):
        return mark
    doubtful = (
        (column, cell)
        for column, cells in texts.items()
        for cell in cells
        if to_number(cell, ".") != to_number(cell, ",")
    )
    column, cell = next(doubtful, (None, ""))
    if column is None:
        return "."
    written = "." if "." in cell else ","
    if mark := _smoother_reading(column):
        return mark
    # A file that leaves 12345 ungrouped does not group 1.234; nor does one written by a program.
    ungrouped = any(map(_UNGROUPED.fullmatch, itertools.chain(*texts.values())))
    by_program = date is None or all(_YEAR_FIRST.match(str(stamp)) for stamp in date.sample)
    if written == "." and (ungrouped or by_program or table.separator == ","):
        return "."
    if written == "," and ungrouped and table.separator != ",":
        return ","
    raise table.error(
        f"{shown(cell)} in {column.label} is either {to_number(cell, '.'):g} or "
        f"{to_number(cell, ','):g}, and no other number settles it. Give the decimal mark: "
        "decimal='.' or decimal=','.",
        int((column.cells == cell).to_numpy(dtype=bool, na_value=False).argmax()),
    )


def _smoother_reading(column: Column) -> str | None:
    """The mark under which prices pass from 999 to 1,001 without falling a thousandfold."""
    largest_jump = {}
    for mark in ".,":
        values = finite_numbers(column.cells, mark)
        logs = np.log(values[values > 0])
        largest_jump[mark] = np.abs(np.diff(logs)).max(initial=0)
    smooth = [mark for mark, jump in largest_jump.items() if jump < np.log(100)]
    return smooth[0] if len(smooth) == 1 else None
