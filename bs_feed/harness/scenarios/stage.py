"""What a scenario starts from, and what it makes of it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from bs_feed.errors import InputError
from bs_feed.harness.backtest import Account
from bs_feed.market.events import Event
from bs_feed.market.hooks import BuiltInHook
from bs_feed.market.market import Market
from bs_feed.market.sources import lead_market
from bs_feed.market.universe import Universe

Source = Market | Universe

_FEWEST_BARS = 10


@dataclass(frozen=True)
class Stage:
    """A scenario as it applies to one market, one length of run and one warm-up."""

    market: Source
    description: str
    extra_commission: float = 0.0
    extra_slippage: float = 0.0
    own_cost_multiple: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Base:
    """The user's market, and the yardsticks that size an event to it."""

    market: Source
    account: Account
    bars: int
    warm_up: int

    @property
    def window(self) -> tuple[int, int]:
        """The bars on which events land: those after the warm-up, less a tenth at each end."""
        usable = self.bars - self.warm_up
        if usable < _FEWEST_BARS:
            raise InputError(
                f"bars={self.bars} leaves no room for an event after the strategy's warm-up of "
                f"{self.warm_up} bars. Use bars={2 * self.warm_up + 10 * _FEWEST_BARS} or more."
            )
        return self.warm_up + usable // 10, self.bars - 1 - usable // 10

    @property
    def days_per_bar(self) -> float:
        return lead_market(self.market)._timetable.days_per_bar

    @property
    def daily_sigma(self) -> float:
        """Of the market, or of the asset that a universe's events hit in full."""
        return lead_market(self.market).sigma / math.sqrt(self.days_per_bar)

    def span(self, days: float, share: float) -> tuple[int, float]:
        """The bars in `days`, cut to a `share` of the window, and the factor that the cut
        shrinks a move by: moves grow with the square root of time."""
        first, last = self.window
        wanted = max(round(days / self.days_per_bar), 1)
        bars = max(min(wanted, int((last - first + 1) * share)), 1)
        return bars, math.sqrt(bars / wanted)

    def with_events(self, events: Iterable[Event]) -> Source:
        return self.market.replace(events=[*self.market.events, *events])

    @property
    def whose(self) -> str:
        """For a description: which asset an event's size is true of."""
        if isinstance(self.market, Market):
            return ""
        return f" That is in {self.market.lead}; the others move by their beta to it."

    def with_each(self, change: Callable[[Market], Market]) -> Source:
        return change_each(self.market, change)


def has_own_hook(market: Market) -> bool:
    return not isinstance(market.volatility, BuiltInHook | None)


def change_each(source: Source, change: Callable[[Market], Market]) -> Source:
    if isinstance(source, Market):
        return change(source)
    return source.replace(markets={name: change(one) for name, one in source.markets.items()})


def percent(fraction: float) -> str:
    """A fraction in a sentence: three digits at most, and no trailing zeros."""
    return f"{float(f'{100 * fraction:.3g}'):z,g}%"


def duration(years: float) -> str:
    """Trading time in a sentence, as the calendar time that it takes."""
    for unit, a_year in (("years", 1), ("months", 12), ("weeks", 52), ("days", 365)):
        if years * a_year >= 2 or (unit == "years" and years >= 1):
            return f"{years * a_year:,.1f} {unit}"
    return "under 2 days"
