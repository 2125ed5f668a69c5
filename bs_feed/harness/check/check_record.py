"""All that a check found, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from bs_feed.core.lazy_pandas import pd
from bs_feed.harness.analysis.real_backtest import RealBacktest
from bs_feed.harness.analysis.verdicts import Verdict
from bs_feed.harness.analysis.worst_paths import Excerpt
from bs_feed.harness.runs.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One thing that is wrong.

    Attributes:
        code: Such as "look_ahead" or "stray_orders". docs/check.md lists them.
        text: What was seen, with its figures.
        advice: What to do.
        replay: The line that plays `path` of `scenario` again, which shows it.
    """

    code: str
    text: str
    advice: str
    scenario: str
    path: int
    replay: str
    _excerpt: Excerpt | None = field(default=None, repr=False, compare=False)


class MarketRisk(NamedTuple):
    """`beyond` is the share of years beyond the limit. `sure` says on which side that surely is."""

    description: str
    paths: int
    years: int
    drawdown: float
    beyond: float
    sure: Literal["within", "beyond", ""]


class EventCost(NamedTuple):
    """The account's deepest drawdown while an event lasts, on the median and on the worst path."""

    description: str
    paths: int
    typical: float
    worst: float
    wiped_out: int


@dataclass(frozen=True, kw_only=True, eq=False)
class CheckRecord:
    """docs/check.md says how each figure is found.

    Attributes:
        reason: One sentence on why the verdict is what it is.
        drawdown: The 95th percentile of a year's deepest drawdown, in the worse of `markets`.
        horizon: What that is measured over: "year", or "run" if paths are shorter.
        size_advice: `safe_size` in words, and how it was found.
        size_curve: `drawdown` by multiple of today's size, from scaled returns.
        events: By scenario: the crises, `squeeze` and `worst-moment`.
        fan: Of the first of `markets`, as in `Result.fans`.
        verdicts: Of the user's own requirements.
    """

    verdict: Literal["pass", "fail", "unclear"]
    reason: str
    max_drawdown: float
    drawdown: float
    horizon: str
    safe_size: float | None
    size_advice: str
    size_curve: dict[float, float]
    findings: list[Finding]
    markets: dict[str, MarketRisk]
    events: dict[str, EventCost]
    fan: pd.DataFrame | None
    real: RealBacktest | None
    verdicts: list[Verdict]
    warnings: list[str]
    settings: Settings
