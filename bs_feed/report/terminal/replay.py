"""One replayed path in the terminal."""

import numpy as np

from bs_feed.harness.replaying import Replay
from bs_feed.report import wording
from bs_feed.report.tables import replay as tables
from bs_feed.report.terminal.screen import Screen
from bs_feed.report.terminal.sketches import draw_columns
from bs_feed.report.terminal.stress import draw_title

_MOST_TRADES, _MOST_FILLS = 100, 10
_LINES = 8


def draw_replay(screen: Screen, replay: Replay) -> None:
    draw_title(screen, replay.settings, wording.on_market(replay.settings), tables.describe(replay))
    if replay.status != "ok":
        screen.heading(
            "The backtest timed out" if replay.status == "timeout" else "The backtest failed"
        )
        screen.prose(replay.cause, "bad")
        screen.verbatim(replay.traceback.rstrip())
        return
    if len(replay.trades):
        screen.heading("Closed trades")
        screen.table(tables.trades(replay, _MOST_TRADES))
    if held := tables.still_open(replay):
        screen.heading("Fills")
        screen.table(tables.fills(replay, _MOST_FILLS))
        screen.prose(held)
    if not len(replay.fills):
        screen.heading("No order was filled.")
    _draw_equity(screen, replay)
    screen.gap()
    screen.pairs(tables.metrics(replay))


def _draw_equity(screen: Screen, replay: Replay) -> None:
    equity = replay.equity.to_numpy()
    room = min(screen.width, 100) - len(f"{equity.max():,.0f}") - 2
    # The lowest point of each span, so that no fall is smoothed away.
    lows = np.array([span.min() for span in np.array_split(equity, min(room, len(equity)))])
    screen.heading("Account value")
    first, last = wording.stamps(replay.equity.index[[0, -1]])
    bottom, top = equity.min(), equity.max()
    heights = (lows - bottom) / (top - bottom or 1)
    labels = f"{top:,.0f}", f"{bottom:,.0f}"
    draw_columns(
        screen, heights.clip(1 / (8 * _LINES)), lines=_LINES, side=labels, below=(first, last)
    )
