"""A run's statistics, as a long table and as a short one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bs_feed.backtest import METRICS
from bs_feed.core.lazy_pandas import pd
from bs_feed.harness.analysis.confidence_intervals import Estimate, clopper_pearson, quantile
from bs_feed.harness.runs.result_store import ResultStore, ScenarioResults

HEADLINE = ("total_return", "max_drawdown", "sharpe", "worst_bar")
# The values that a metric can take, where they have an end.
RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(METRICS, (-math.inf, math.inf)),
    **dict.fromkeys(("total_return", "cagr", "worst_bar"), (-1.0, math.inf)),
    **dict.fromkeys(
        ("max_drawdown", "intrabar_drawdown", "win_rate", "ruined", "liquidated"), (0.0, 1.0)
    ),
    **dict.fromkeys(
        ("final_value", "drawdown_bars", "exposure", "trades", "rejected_orders"), (0.0, math.inf)
    ),
    "peak_leverage": (0.0, math.inf),
    "expected_shortfall": (-math.inf, 1.0),
}
_LEVELS = {"p5": 0.05, "p50": 0.5, "p95": 0.95}


def ruin(cell: ScenarioResults, flag: str = "ruined") -> Estimate:
    """The chance of ruin, or of another metric that is a flag."""
    ruined = cell.metric(flag)
    return clopper_pearson(int(ruined.sum()), len(ruined), cell.failed)


def percentile(cell: ScenarioResults, metric: str, level: float) -> Estimate:
    """Over the paths on which the metric is defined."""
    values = cell.metric(metric)
    return bounded(quantile(values[~np.isnan(values)], level, cell.failed), metric)


def worst(cell: ScenarioResults, metric: str) -> float:
    return percentile(cell, metric, float(METRICS[metric].higher_is_worse)).value


def bounded(estimate: Estimate, metric: str) -> Estimate:
    least, most = RANGES[metric]
    return estimate._replace(low=max(estimate.low, least), high=min(estimate.high, most))


def statistics(store: ResultStore) -> pd.DataFrame:
    columns = ["scenario", "variant", "metric", "statistic", "value", "low", "high", "defined"]
    return pd.DataFrame(statistic_rows(store), columns=columns)


def statistic_rows(store: ResultStore) -> list[tuple[Any, ...]]:
    return [
        (cell.scenario, cell.label, *row)
        for cell in store.cells()
        for row in _rows(cell, store.settings.metrics)
    ]


def summary(store: ResultStore) -> pd.DataFrame:
    rows = []
    for cell in store.cells():
        row = {"scenario": cell.scenario, "variant": cell.label}
        chance = dict(zip(("ruin", "ruin.low", "ruin.high"), ruin(cell), strict=True))
        figures = {
            f"{metric}.{statistic}": value
            for metric in HEADLINE
            for statistic, value, _, _ in _percentiles(cell, metric)
        }
        rows.append(row | {"paths": len(cell.ok), "failed": cell.failed} | chance | figures)
    table = pd.DataFrame(rows)
    if store.settings.variants[0].label:
        return table.set_index(["scenario", "variant"])
    return table.drop(columns="variant").set_index("scenario")


def _rows(cell: ScenarioResults, metrics: Sequence[str]) -> Iterator[tuple[object, ...]]:
    yield "ruined", "probability", *ruin(cell), int(cell.ok.sum())
    for metric in metrics:
        if METRICS[metric].kind == "flag" and metric != "ruined":
            yield metric, "probability", *ruin(cell, metric), int(cell.ok.sum())
        elif metric != "ruined":
            defined = int((~np.isnan(cell.metric(metric))).sum())
            yield from ((metric, *row, defined) for row in _percentiles(cell, metric))


def _percentiles(cell: ScenarioResults, metric: str) -> Iterator[tuple[str, float, float, float]]:
    for name, level in _LEVELS.items():
        yield name, *percentile(cell, metric, level)
    # The worst of a sample estimates nothing: more paths would find worse.
    yield "worst", worst(cell, metric), math.nan, math.nan
