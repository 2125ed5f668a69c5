"""What the screen and the page of a luck test share."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bs_feed.backtest import METRICS
from bs_feed.backtest.metrics import ANNUALISED, Metric
from bs_feed.core.array_types import Floats
from bs_feed.harness.luck.significance import LuckResult
from bs_feed.report import labels
from bs_feed.report.tables.table import Cell, Column, Table, number_column, text_column

_REAL_METRICS = ("total_return", "max_drawdown", "sharpe", "sortino", "trades")


class Scores(NamedTuple):
    """The real score, and those on the markets with no edge."""

    title: str
    metric: Metric
    real: float
    null: Floats


def scope(result: LuckResult) -> str:
    settings = result.settings
    markets = labels.counted(settings.paths, "synthetic market")
    return f"{labels.length(settings)}, against {markets} with no edge, seed {settings.seed}."


def real_results(result: LuckResult, limit: int) -> Table:
    table = result.real.sort_values(result.metric, ascending=False, kind="stable").head(limit)
    names = list(table["variant"]) if "variant" in table else [result.settings.strategy]
    columns = [text_column("On real prices", names)]
    for name in _REAL_METRICS:
        metric, scale = _shown(result, name)
        columns.append(number_column(metric.label, [metric.format(x * scale) for x in table[name]]))
    fates = [labels.fate(row.to_dict()) for _, row in table.iterrows()]
    if any(fates):
        columns.insert(1, Column("Account", [Cell(fate, "bad") for fate in fates], is_text=True))
    cut = len(table) < len(result.real)
    caption = f"The best {len(table)} of {len(result.real):,} parameter sets." if cut else ""
    return Table(columns, caption)


def scores(result: LuckResult) -> Scores | None:
    """None if they are all the same, or if no backtest gave one."""
    metric, scale = _shown(result, result.metric)
    null = result.null[np.isfinite(result.null)]
    if not np.ptp(np.append(null, result.score)):
        return None
    best = "Best " if len(result.settings.variants) > 1 else ""
    title = f"{best}{metric.label} on the markets with no edge"
    return Scores(title, metric, result.score * scale, null * scale)


def _shown(result: LuckResult, name: str) -> tuple[Metric, float]:
    """With a factor that scales a short run's ratio to the run's own length, not to a year."""
    metric, settings = METRICS[name], result.settings
    if name not in ANNUALISED or not settings.is_short():
        return metric, 1.0
    scale = math.sqrt(settings.bars / settings.bars_per_year)
    return replace(metric, label=f"{metric.label} (not annualised)"), scale
