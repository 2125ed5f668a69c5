"""What every path of bars shares: bars are made a block at a time, and handed out in any number."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from bs_feed.core.array_types import Floats
from bs_feed.core.bars import COLUMNS, Bars
from bs_feed.core.errors import InputError
from bs_feed.core.lazy_pandas import pd
from bs_feed.core.messages import Message
from bs_feed.core.validation import check_int

# Arrays of this length stay in the processor's cache.
_BLOCK = 8192
MOST_BARS = 100_000_000


class BlockPath:
    """Gives the same bars however they are asked for. A subclass implements `_block`."""

    def __init__(self, names: Iterable[str], seed: int, path: int) -> None:
        self._names, self.seed, self.path = list(names), seed, path

    def take(self, count: int) -> dict[str, Bars]:
        """The next `count` bars of each asset."""
        count = self._checked(count)
        if count <= _BLOCK:
            return dict(zip(self._names, self._block(count), strict=True))
        runs = (Bars(rows[0].view(np.int64), *rows[1:]) for rows in self._stored(count))
        return dict(zip(self._names, runs, strict=True))

    def frames(self, count: int) -> dict[str, pd.DataFrame]:
        """The same as DataFrames. One block of memory each is the quickest for pandas to wrap."""
        frames = {}
        for name, rows in zip(self._names, self._stored(self._checked(count)), strict=True):
            # In whole seconds the index reaches far past the years 2262 and 9999.
            index = pd.DatetimeIndex(rows[0].view("M8[s]"), name="datetime", copy=False)
            frames[name] = pd.DataFrame(rows[1:6].T, index, _columns().view(), copy=False)
            frames[name].attrs = {"seed": self.seed, "path": self.path}
        return frames

    def stream(self, block: int) -> Iterator[dict[str, pd.DataFrame]]:
        block = check_int("block", block, least=1)
        return iter(lambda: self.frames(block), None)

    def _checked(self, count: int) -> int:
        count = check_int("bars", count, least=1)
        if count * len(self._names) > MOST_BARS:
            raise InputError(
                Message(
                    "too_many_bars",
                    "{count:,} is too many {--bars} to hold at once: the most is {most:,}. "
                    "Use stream(), or an endless feed.",
                    count=count,
                    most=MOST_BARS // len(self._names),
                )
            )
        return count

    def _stored(self, count: int) -> Floats:
        """The next bars by asset, field and bar. The times are integers in the same memory."""
        # As one allocation, the memory is reused by the next call instead of being mapped afresh.
        store = np.empty((len(self._names), len(Bars._fields), count))
        for first in range(0, count, _BLOCK):
            blocks = self._block(min(_BLOCK, count - first))
            for rows, block in zip(store[:, :, first : first + _BLOCK], blocks, strict=True):
                rows[0].view(np.int64)[:] = block.time
                for row, values in zip(rows[1:], block[1:], strict=True):
                    row[:] = values
        return store

    def _block(self, count: int) -> list[Bars]:
        """The next `count` bars of each asset, in the order of the names."""
        raise NotImplementedError


@cache
def _columns() -> pd.Index:
    return pd.Index(COLUMNS)
