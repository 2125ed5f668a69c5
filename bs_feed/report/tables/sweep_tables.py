"""The tables of a sweep over a grid of parameters."""

from __future__ import annotations

import math

from bs_feed.backtest import METRICS
from bs_feed.core.lazy_pandas import pd
from bs_feed.report import labels
from bs_feed.report.labels import percent
from bs_feed.report.tables.stress_tables import Row, StressStatistics
from bs_feed.report.tables.table import Cell, Column, Table, number_column, text_column

_MAX_STEPS = 30


def stability(stats: StressStatistics, limit: int) -> Table:
    table, caption = _listed(stats, limit)
    marks = [
        Cell("stable", "good")
        if stable
        else Cell("fragile", "warning")
        if passed
        else Cell("FAILS", "bad")
        for stable, passed in zip(table["stable"], table["passed"], strict=True)
    ]
    columns = [text_column("Parameters", list(table.index)), Column("", marks, is_text=True)]
    usual = [Row(stats.scenarios[0], label, "") for label in table.index]
    gain, gains = gain_metric(stats), _median_gains(stats)
    own = [stats.marked(Cell(percent(gains[row.variant])), row) for row in usual]
    columns.append(Column("own", own, METRICS[gain].label))
    for name, group in (("cagr", "CAGR"), ("max_drawdown", "Drawdown p95"), ("ruin", "Ruin")):
        if name != "cagr":
            columns.append(number_column("own", [percent(value) for value in table[name]], group))
        if name != "cagr" or gain == "cagr":
            nearby = [Cell(percent(value), "muted") for value in table[f"nearby_{name}"]]
            columns.append(Column("nearby", nearby, group))
    if stats.any_liquidated:
        chances = [
            max(stats.estimate(row, "liquidated", "probability").value for row in rows)
            for rows in map(stats.rows_of, table.index)
        ]
        cells = [Cell(percent(chance), "bad" if chance else "") for chance in chances]
        columns.append(Column("own", cells, "Liquidated"))
    meaning = (
        f"{METRICS[gain].label} is the median in {stats.scenarios[0]}; risks are the highest in "
        "any scenario. Nearby is the worst value within one step of any parameter. A set is "
        "fragile if one such step fails or does clearly worse."
    )
    return Table(columns, " ".join(filter(None, [meaning, caption, *stats.footnotes(usual)])))


def gain_metric(stats: StressStatistics) -> str:
    return "total_return" if stats.settings.is_short(stats.scenarios[0]) else "cagr"


def _median_gains(stats: StressStatistics) -> dict[str, float]:
    return {
        label: stats.estimate(Row(stats.scenarios[0], label, ""), gain_metric(stats), "p50").value
        for label in stats.stability.index
    }


def by_scenario(stats: StressStatistics, limit: int) -> Table:
    """The drawdown of each set in each scenario."""
    table, caption = _listed(stats, limit)
    values = {
        name: [
            stats.estimate(Row(name, label, ""), "max_drawdown", "p95").value
            for label in table.index
        ]
        for name in stats.scenarios
    }
    return Table([text_column("Parameters", list(table.index)), *_shaded(values)], caption)


def heatmap(stats: StressStatistics, figure: str) -> Table | None:
    """A grid over two parameters as a heatmap, darker where it is worse. Other grids have none."""
    variants = stats.settings.variants
    axes = {
        name: list(dict.fromkeys(v.swept[name] for v in variants)) for name in variants[0].swept
    }
    axes = {name: _in_order(steps) for name, steps in axes.items() if len(steps) > 1}
    if len(axes) != 2 or max(map(len, axes.values())) > _MAX_STEPS:
        return None
    (down, rows), (across, steps) = axes.items()
    is_gain = figure in labels.GAINS
    figures = _median_gains(stats) if is_gain else stats.stability[figure].to_dict()
    sets = {(v.swept[down], v.swept[across]): v.label for v in variants}
    values = {str(step): [figures[sets[row, step]] for row in rows] for step in steps}
    columns = _shaded(values, higher_is_worse=not is_gain)
    for number, (column, step) in enumerate(zip(columns, steps, strict=True)) if is_gain else ():
        cells = [
            stats.marked(cell, Row(stats.scenarios[0], sets[row, step], ""))
            for cell, row in zip(column.cells, rows, strict=True)
        ]
        columns[number] = column._replace(cells=cells)
    return Table(
        [text_column(down, list(map(str, rows))), *(c._replace(group=across) for c in columns)]
    )


def _listed(stats: StressStatistics, limit: int) -> tuple[pd.DataFrame, str]:
    table = stats.stability
    if len(table) <= limit:
        return table, ""
    order = table.sort_values("nearby_max_drawdown", kind="stable")
    ends = pd.concat([order.head(limit // 2), order.tail(limit // 2)])
    return (
        ends,
        f"These are the {limit // 2} safest and the {limit // 2} riskiest of {len(table):,} sets.",
    )


def _in_order(steps: list[object]) -> list[object]:
    sizes = [step for step in steps if isinstance(step, int | float)]
    return [*sorted(sizes)] if len(sizes) == len(steps) else steps


def _shaded(values: dict[str, list[float]], *, higher_is_worse: bool = True) -> list[Column]:
    known = [x for column in values.values() for x in column if math.isfinite(x)]
    low, high = min(known, default=0.0), max(known, default=0.0)
    # Differences of a point or two are noise, and must not look large.
    span = max(high - low, 0.05)

    def cell(value: float) -> Cell:
        distance = value - low if higher_is_worse else high - value
        return Cell(percent(value), shade=distance / span if math.isfinite(value) else 0.0)

    return [Column(name, [cell(x) for x in column]) for name, column in values.items()]
