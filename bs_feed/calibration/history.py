"""The real prices behind a fit: read, cleaned, and for several assets put on the same dates."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
import pandas as pd

from bs_feed.calibration.reading import clean_for_fit, read_many
from bs_feed.errors import InputError
from bs_feed.market.arrays import Flags, Floats, Ints
from bs_feed.market.interval import DAY

FEWEST_BARS = 30
# Longer than any exchange's holidays.
_HOLE = 15 * DAY


@dataclass(frozen=True)
class History:
    """Clean bars. The derived arrays have an entry for each return that spans no hole."""

    prices: pd.DataFrame
    real_opens: Flags
    real_ranges: Flags
    notes: tuple[str, ...]

    @cached_property
    def seconds(self) -> Ints | None:
        """The stamp of every bar, if there are dates."""
        if not isinstance(self.prices.index, pd.DatetimeIndex):
            return None
        return self.prices.index.to_numpy().astype("M8[s]").view(np.int64)

    @cached_property
    def rows(self) -> Ints:
        """The bars that have a return."""
        if self.seconds is None:
            return np.arange(1, len(self.prices))
        steps = np.diff(self.seconds)
        return 1 + np.flatnonzero(steps <= max(_HOLE, 3 * np.median(steps)))

    @cached_property
    def returns(self) -> Floats:
        return self._log_move("close")

    @cached_property
    def gaps(self) -> Floats:
        """NaN where the open is not real."""
        return np.where(self.real_opens[self.rows], self._log_move("open"), np.nan)

    @cached_property
    def ranges(self) -> Floats:
        """NaN where the high and low are not real."""
        spans = self._log_move("high") - self._log_move("low")
        return np.where(self.real_ranges[self.rows], spans, np.nan)

    @cached_property
    def true_ranges(self) -> Floats:
        """Ranges that reach back to the previous close."""
        spans = self._log_move("high").clip(0) - self._log_move("low").clip(None, 0)
        return np.where(self.real_ranges[self.rows], spans, np.nan)

    @property
    def span(self) -> str:
        if self.seconds is None:
            return f"{len(self.prices):,} bars"
        first, last = self.seconds[[0, -1]].view("M8[s]").astype("M8[D]")
        return f"{len(self.prices):,} bars, {first} to {last}"

    def on(self, index: pd.Index) -> Self:
        """Only these bars. One that follows a dropped bar has no gap or range of its own."""
        rows = self.prices.index.get_indexer(index)
        unbroken = np.diff(rows, prepend=-1) == 1
        return replace(
            self,
            prices=self.prices.iloc[rows],
            real_opens=self.real_opens[rows] & unbroken,
            real_ranges=self.real_ranges[rows],
        )

    def _log_move(self, column: str) -> Floats:
        if column not in self.prices:
            return np.full(len(self.rows), np.nan)
        before = self.prices["close"].to_numpy()[self.rows - 1]
        moves: Floats = np.log(self.prices[column].to_numpy()[self.rows] / before)
        return moves


def load_histories(prices: object, options: Mapping[str, Any]) -> dict[str, History]:
    histories = {}
    for name, frame in _read(prices, options).items():
        clean = clean_for_fit(frame)
        histories[name] = History(clean.prices, clean.real_opens, clean.real_ranges, clean.notes)
        _refuse_short(len(clean.prices), f"{name} has")
    if len(histories) > 1:
        histories = _aligned(histories)
    return {name: _checked(name, history) for name, history in histories.items()}


def _read(prices: object, options: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    if isinstance(prices, Mapping):
        if not prices:
            raise InputError('prices is empty. Give a source for each name: {"SPY": "SPY.csv"}.')
        return {str(name): _one(str(name), source, options) for name, source in prices.items()}
    sources = (str, os.PathLike, pd.DataFrame, pd.Series)
    if not (isinstance(prices, list | tuple) and prices and isinstance(prices[0], sources)):
        return read_many(prices, **options)
    frames: dict[str, pd.DataFrame] = {}
    for source in prices:
        for name, frame in read_many(source, **options).items():
            if name in frames:
                raise InputError(
                    f"Two of the sources are both named {name!r}. Rename a file, or name them "
                    'yourself: fit({"SPY": ..., "TLT": ...}).'
                )
            frames[name] = frame
    return frames


def _one(name: str, source: object, options: Mapping[str, Any]) -> pd.DataFrame:
    assets = read_many(source, **options)
    if len(assets) > 1 and name not in assets:
        raise InputError(
            f"prices[{name!r}] holds several assets: {', '.join(assets)}. Use one of those names."
        )
    return assets[name] if name in assets else next(iter(assets.values()))


def _aligned(histories: dict[str, History]) -> dict[str, History]:
    _refuse_unlike_clocks(histories)
    shared = reduce(pd.Index.intersection, (h.prices.index for h in histories.values()))
    spans = "; ".join(f"{name}: {history.span}" for name, history in histories.items())
    _refuse_short(len(shared), f"The assets ({spans}) share")
    aligned = {}
    for name, history in histories.items():
        aligned[name] = history.on(shared.sort_values())
        if len(dropped := history.prices.index.difference(shared)):
            first, last = (str(x).removesuffix(" 00:00:00") for x in (dropped[0], dropped[-1]))
            note = (
                f"{len(dropped):,} of {len(history.prices):,} bars, between {first} and {last}, "
                "are missing from another asset: they were dropped."
            )
            aligned[name] = replace(aligned[name], notes=(*history.notes, note))
    return aligned


def _refuse_unlike_clocks(histories: dict[str, History]) -> None:
    steps = {
        name: float(np.median(np.diff(history.seconds)))
        for name, history in histories.items()
        if history.seconds is not None
    }
    if len(steps) < len(histories):
        if steps or len({len(history.prices) for history in histories.values()}) > 1:
            undated = next(name for name in histories if name not in steps)
            raise InputError(f"{undated} has no dates, so it cannot be aligned. Give it dates.")
    elif max(steps.values()) > 1.5 * min(steps.values()):
        short, long = min(steps, key=steps.__getitem__), max(steps, key=steps.__getitem__)
        raise InputError(
            f"{short} has a bar every {pd.Timedelta(seconds=steps[short])}, but {long} every "
            f"{pd.Timedelta(seconds=steps[long])}. Resample them to one interval."
        )


def _checked(name: str, history: History) -> History:
    _refuse_short(len(history.returns) + 1, f"Between its holes {name} has")
    if np.mean(np.abs(history.returns - np.median(history.returns)) < 1e-12) > 0.9:
        raise InputError(
            f"The price of {name} barely varies: nine returns in ten are the same. "
            "Check that this column holds prices, or use longer bars."
        )
    holes = np.setdiff1d(np.arange(1, len(history.prices)), history.rows, assume_unique=True)
    if not len(holes):
        return history
    first = str(history.prices.index[holes[0]]).removesuffix(" 00:00:00")
    note = (
        f"Bars are missing for weeks on end in {len(holes):,} of the steps, first before {first}: "
        "the moves across those holes were left out."
    )
    return replace(history, notes=(*history.notes, note))


def _refuse_short(bars: int, subject: str) -> None:
    if bars < FEWEST_BARS:
        raise InputError(
            f"{subject} only {bars} usable bars, and a fit needs {FEWEST_BARS}. "
            "Give a longer history, or use a preset."
        )
