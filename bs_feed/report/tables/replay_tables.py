"""The tables of one replayed path."""

import math

from bs_feed.backtest import METRICS
from bs_feed.backtest.metrics import ANNUALISED
from bs_feed.harness.replay_path import Replay
from bs_feed.report import labels
from bs_feed.report.tables.table import Cell, Column, Table, number_column, text_column


def describe(replay: Replay) -> str:
    """A script's synthetic paths carry real dates, so this says which kind the prices are."""
    settings, scenario = replay.settings, replay.scenario
    if settings.is_real(scenario):
        return f"The real backtest, {labels.length(settings, scenario)}."
    origin = labels.from_today(settings) or "These prices never happened, whatever their dates."
    return (
        f"Synthetic path {replay.path} of {scenario}, seed {settings.seed}, "
        f"{labels.length(settings)}. {settings.scenarios[scenario]} {origin}"
    )


def metrics(replay: Replay) -> dict[str, Cell]:
    """Each metric's text by its label."""
    hidden = ANNUALISED if replay.settings.is_short(replay.scenario) else ()

    def cell(name: str, value: float) -> Cell:
        text = METRICS[name].format(value)
        if name in labels.GAINS and _recovered(replay):
            return Cell(f"{text}*", "bad")
        return Cell(text, "bad" if METRICS[name].kind == "flag" and value else "")

    return {
        METRICS[name].label: cell(name, value)
        for name, value in replay.metrics.items()
        if name not in hidden
    }


def liquidation(replay: Replay) -> str:
    """What happened, if the account was wiped out or the broker closed its positions."""
    if _recovered(replay):
        return (
            "The account was wiped out inside a bar, and recovered only in the backtest. A real "
            "broker would have closed it, so the figures marked * are not real."
        )
    forced = replay.fills[replay.fills["kind"] == "Liquidation"]
    forced = forced[forced["bar"] >= first_measured(replay)]
    if len(forced):
        when = labels.format_timestamps(forced["datetime"])[0]
        return f"The account was liquidated on {when}: it fell to the maintenance margin."
    return "The account was wiped out." if replay.metrics.get("liquidated") else ""


def first_measured(replay: Replay) -> int:
    return 0 if replay.settings.is_real(replay.scenario) else replay.settings.first_bar


def _recovered(replay: Replay) -> bool:
    return replay.metrics.get("intrabar_drawdown") == 1 and replay.metrics["final_value"] > 0


def trades(replay: Replay, limit: int) -> Table:
    """In order. Where there are too many, those that lost most."""
    table, caption = replay.trades, ""
    if len(table) > limit:
        caption = f"The {limit} worst of {len(table):,} closed trades. --json lists them all."
        table = table.nsmallest(limit, "pnl").sort_index()
    results = [Cell(f"{pnl:+z,.2f}", "bad" if pnl < 0 else "") for pnl in table["pnl"]]
    return Table(
        [
            text_column("Opened", labels.format_timestamps(table["opened"])),
            text_column("Closed", labels.format_timestamps(table["closed"])),
            number_column(
                "Bars", [f"{x}-{y}" for x, y in table[["entry_bar", "exit_bar"]].to_numpy()]
            ),
            *([text_column("Asset", list(table["asset"]))] if len(replay.bars) > 1 else []),
            text_column("Side", ["long" if long else "short" for long in table["long"]]),
            number_column("Entry", [labels.price(price) for price in table["price"]]),
            Column("Net profit", results),
        ],
        caption,
    )


def fills(replay: Replay, limit: int) -> Table:
    table = replay.fills.tail(limit)
    cut = len(table) < len(replay.fills)
    kinds = [Cell(kind, "bad" if kind == "Liquidation" else "") for kind in table["kind"]]
    return Table(
        [
            text_column("Filled", labels.format_timestamps(table["datetime"])),
            number_column("Bar", [str(bar) for bar in table["bar"]]),
            *([text_column("Asset", list(table["asset"]))] if len(replay.bars) > 1 else []),
            Column("Order", kinds, is_text=True),
            number_column("Size", [_size(size) for size in table["size"]]),
            number_column("Price", [labels.price(price) for price in table["price"]]),
        ],
        f"The last {limit} of {len(replay.fills):,} fills. --json lists them all." if cut else "",
    )


def open_positions(replay: Replay) -> str:
    """A loss that was never closed is in no trade, and is often the one that matters."""
    held = []
    for asset, sizes in replay.fills.groupby("asset", sort=False)["size"]:
        if not math.isclose(size := sizes.sum(), 0, abs_tol=1e-9 * sizes.abs().max()):
            held.append(f"{asset} {_size(size)}".strip())
    if not held:
        return ""
    when = "at the end" if replay.metrics["final_value"] else "when the account was emptied"
    return f"Held {when}, and so in no closed trade: {', '.join(held)}."


def _size(size: float) -> str:
    return f"{size:+,.0f}" if size == round(size) else f"{'+' * bool(size > 0)}{labels.price(size)}"
