"""A feed's own DataFrame, `p.dataname`, rewritten to hold a path's bars."""

from __future__ import annotations

import contextlib
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from bs_feed.backtest.script.column_rules import Rule, find_rule
from bs_feed.backtest.script.source_feeds import Rows
from bs_feed.core.array_types import Floats, Ints
from bs_feed.core.bars import COLUMNS, Bars
from bs_feed.core.lazy_pandas import pd


@dataclass(frozen=True, kw_only=True)
class FrameLayout:
    """What each column holds. One that is in neither `rules` nor `labels` has no synthetic value.

    Attributes:
        positions: The row of the frame for each of the feed's bars; empty if they do not match.
        rules: For the numbers that follow from the bars.
        labels: The columns of dates, and those of constant text.
        lines: The column that each line reads.
    """

    positions: Ints
    rules: dict[Any, Rule]
    labels: list[Any]
    lines: dict[str, Any]

    @classmethod
    def of(cls, frame: Any, rows: Rows, bars: Bars) -> FrameLayout | None:
        if frame is None:
            return None
        used = frame.iloc[rows.positions if rows.positions[-1] < len(frame) else []]
        used = used.loc[:, ~used.columns.duplicated()]
        texts = [c for c in used if used[c].dtype.kind == "O" and _is_constant(used[c])]
        numbers = {c: x for c in used if c not in texts and (x := _numbers(used[c])) is not None}
        lines = {
            name: column
            for name in filter(None, rows.names)
            for column in sorted(numbers, key=lambda column: str(column).lower() == name.lower())
            if np.array_equal(numbers[column], rows.line(name), equal_nan=True)
        }
        if "close" not in lines:  # the feed does not read it row by row
            plain: dict[Any, Rule] = {name: Rule({name: 1.0}) for name in COLUMNS}
            return cls(positions=np.empty(0, np.int64), rules=plain, labels=[], lines={})
        fields = {lines[name]: name for name in COLUMNS if name in lines}
        traded = Bars._make(column[rows.traded] for column in bars)
        found = {
            column: find_rule(fields.get(column, str(column)), values[rows.traded], traded)
            for column, values in numbers.items()
        }
        return cls(
            positions=rows.positions,
            rules={column: rule for column, rule in found.items() if rule},
            labels=[c for c in used if c not in numbers and _is_label(used[c])],
            lines=lines,
        )

    def fill(self, own: pd.DataFrame, bars: Bars, real: Ints) -> pd.DataFrame:
        """A row for each of `bars`. Those in `real` keep their values."""
        if not len(self.positions):
            return bars.frame()
        count, old = len(bars.time), min(len(bars.time), len(self.positions))
        rows = self.positions[np.arange(count).clip(max=old - 1)]
        later = (bars.time[old:] - bars.time[old - 1]).astype("m8[s]")
        columns: dict[Any, Any] = {}
        for column in own.columns.unique():
            if column in self.rules:
                values = columns[column] = self.rules[column].values(bars)
                values[real] = _numbers(_column(own, column).iloc[rows[real]])
            elif column in self.labels:
                columns[column] = _continued(pd.Index(_column(own, column))[rows], later)
        return pd.DataFrame(columns, index=_continued(own.index[rows], later))

    def with_columns(self, frame: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
        frame = frame.copy()
        for column in added.columns.difference(list(COLUMNS), sort=False):
            if column not in self.labels:
                frame[column] = added[column].to_numpy()
        return frame

    def with_earlier_rows(self, own: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
        """Those before `fromdate` stay real."""
        if not (len(self.positions) and self.positions[0]):
            return frame
        earlier = own.iloc[: self.positions[0], ~own.columns.duplicated()]
        return pd.concat([earlier.reindex(columns=frame.columns), frame])


def rewrite(own: pd.DataFrame, parts: list[pd.DataFrame]) -> list[Any]:
    """Put the bars of the feeds that read `own` in it. The result lists the columns it has lost.

    It is changed in place, since the script may hold it under other names too.
    """
    # Where two have a row, it is real in the one that starts later.
    frame, *others = parts
    for other in others:
        is_same = other.index.equals(frame.index)
        if is_same or (frame.index.is_unique and other.index.is_unique):
            frame = frame.combine_first(other)
    lost = [column for column in own.columns if column not in frame]
    order = [*(column for column in own.columns if column in frame), *frame.columns]
    pd.DataFrame.__init__(own, frame[list(dict.fromkeys(order))])  # type: ignore[call-arg]
    vars(own).get("_item_cache", {}).clear()
    return lost


def _column(frame: Any, name: Any) -> Any:
    return frame.iloc[:, list(frame.columns).index(name)]


def _numbers(column: pd.Series[Any]) -> Floats | None:
    """None for dates and text. Exchanges often send numbers as `Decimal` or as text."""
    if column.dtype.kind in "biufO":
        with contextlib.suppress(TypeError, ValueError):
            return column.to_numpy(float, na_value=np.nan)
    return None


def _is_constant(column: pd.Series[Any]) -> bool:
    return column.astype(str).nunique(dropna=False) == 1


def _is_label(column: pd.Series[Any]) -> bool:
    if column.dtype.kind == "M" or _is_constant(column):
        return True
    with warnings.catch_warnings(action="ignore"):
        return bool(pd.to_datetime(column.astype(str), errors="coerce").notna().all())


def _continued(labels: Any, later: Any) -> Any:
    """`labels`, whose last stands repeated for each of `later`, with those moved on in time."""
    if not len(later):
        return labels
    old = labels[: -len(later)]
    if labels.dtype.kind == "M":
        return old.append(labels[-len(later) :] + later)
    if labels.dtype.kind == "i":
        return old.append(labels[-len(later) :] + np.arange(1, len(later) + 1))
    return labels
