"""Real prices to backtest on, and markets like them that hold no edge."""

import functools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bs_feed.errors import InputError, warn
from bs_feed.harness.runs.markets import NamedMarket, open_market
from bs_feed.harness.scenarios.stage import Source, Stage, markets_of, quietly
from bs_feed.harness.workers.job import Job
from bs_feed.harness.workers.messages import Task
from bs_feed.market.bars import Bars
from bs_feed.market.market import Market
from bs_feed.market.regimes import Regimes
from bs_feed.market.sources import open_path

REAL = "real"

_FEWEST_BARS = 50


class Asset(NamedTuple):
    """Real bars, and which of their parts can be trusted."""

    bars: Bars
    real_opens: NDArray[np.bool_]
    real_ranges: NDArray[np.bool_]
    has_volume: bool

    def as_seen(self, bars: Bars) -> Bars:
        """`bars` with no more in them than the real ones hold, so that like meets like."""
        opens = np.where(self.real_opens, bars.open, bars.close)
        top, bottom = np.maximum(opens, bars.close), np.minimum(opens, bars.close)
        return bars._replace(
            open=opens,
            high=np.where(self.real_ranges, np.maximum(bars.high, top), top),
            low=np.where(self.real_ranges, np.minimum(bars.low, bottom), bottom),
            volume=bars.volume if self.has_volume else self.bars.volume,
            sigma=self.bars.sigma,
        )


class History(NamedTuple):
    name: str
    assets: dict[str, Asset]
    null: NamedMarket

    @property
    def bars(self) -> int:
        return len(next(iter(self.assets.values())).bars.close)


@dataclass(frozen=True, kw_only=True, eq=False)
class LuckJob(Job):
    """Its scenario `REAL` is the real prices. In any other, paths end where the real ones do.

    With the same total return on every path, merely being invested counts for nothing, and
    the error in the fitted drift cannot bias the test.
    """

    assets: dict[str, Asset]

    def stage(self, scenario: str, warm_up: int) -> Stage:
        return super().stage("baseline", 0)

    def prices(self, task: Task) -> dict[str, Bars]:
        if task.scenario == REAL:
            return {name: asset.as_seen(asset.bars) for name, asset in self.assets.items()}
        free = open_path(self.market, self.seed, task.path).take(self.bars)
        # The drift is changed, not the prices, so that gaps and ranges take their share of it.
        tied = {
            name: one.replace(mu=one.mu + _drift(self.assets[name].bars) - _drift(free[name]))
            for name, one in markets_of(self.market).items()
        }
        path = open_path(_rebuilt(self.market, tied), self.seed, task.path).take(self.bars)
        return {name: asset.as_seen(path[name]) for name, asset in self.assets.items()}


def open_history(prices: Any, market: Any) -> History:
    """Read `prices`, and take every edge out of `market`, or out of a fit to them."""
    from bs_feed.calibration.reading import clean_for_fit

    frames = _read(prices)
    if market is None:
        from bs_feed.calibration.fitting import fit

        named = NamedMarket(fit(frames.get("", frames)), "a fit to the prices", None)
    else:
        named = open_market(market)
    fitted = markets_of(named.source)
    if fitted.keys() != frames.keys():
        raise InputError(
            f"prices holds {_names(frames)}, but market has {_names(fitted)}. Leave market out "
            "to have one fitted."
        )
    cleaned = {name: clean_for_fit(frames[name]) for name in fitted}
    if market is not None:  # or else the fit has said it all
        for note in (note for one in cleaned.values() for note in one.notes):
            warn(note)
    dates = functools.reduce(pd.Index.intersection, (one.prices.index for one in cleaned.values()))
    if len(dates) < _FEWEST_BARS:
        raise InputError(
            f"prices has {len(dates)} usable bars, and a luck test needs at least {_FEWEST_BARS}."
        )
    if isinstance(dates, pd.DatetimeIndex):
        time = dates.to_numpy().astype("M8[s]").view(np.int64)
        start = {"start": str(dates[0])}
    else:
        time, start = next(iter(open_path(named.source, 0, 0).take(len(dates)).values())).time, {}
    assets = {name: _asset(one, dates, time) for name, one in cleaned.items()}
    plain = {name: _without_edge(fitted[name], assets[name], **start) for name in fitted}
    name = os.fspath(prices) if isinstance(prices, str | os.PathLike) else "the real prices"
    return History(name, assets, NamedMarket(_rebuilt(named.source, plain), named.name, None))


def _read(prices: Any) -> dict[str, pd.DataFrame]:
    from bs_feed.calibration.reading import read_many, read_prices

    if isinstance(prices, Mapping):
        return {name: read_prices(source) for name, source in prices.items()}
    frames = read_many(prices)
    return frames if len(frames) > 1 else {"": next(iter(frames.values()))}


def _asset(cleaned: Any, dates: "pd.Index[Any]", time: NDArray[np.int64]) -> Asset:
    rows = cleaned.prices.index.get_indexer(dates)
    frame = cleaned.prices.iloc[rows]
    close = frame["close"].to_numpy(float)
    opens, highs, lows = (
        frame.get(name, frame["close"]).to_numpy(float) for name in ("open", "high", "low")
    )
    volume = frame["volume"].fillna(0).to_numpy(float) if "volume" in frame else 0 * close
    # A strategy may read a synthetic bar's true volatility. Real bars have none to give.
    sigma = np.full_like(close, np.diff(np.log(close)).std())
    bars = Bars(time, opens, highs, lows, close, volume, sigma)
    return Asset(bars, cleaned.real_opens[rows], cleaned.real_ranges[rows], bool(volume.any()))


def _without_edge(market: Market, asset: Asset, **changes: Any) -> Market:
    hook = market.volatility
    if isinstance(hook, Regimes):
        states = {name: {**state, "drift": 0.0} for name, state in hook.states.items()}
        hook = Regimes(states=states)
    return market.replace(
        mu=_drift(asset.bars),
        start_price=float(asset.bars.close[0]),
        volatility=hook,
        autocorrelation=0.0,
        half_life=None,
        # Each of these gives resting orders, or the next bar's sign, a slight edge.
        skew=0.0,
        tick_size=None,
        max_move=None,
        events=(),
        **changes,
    )


def _rebuilt(source: Source, markets: dict[str, Market]) -> Source:
    if isinstance(source, Market):
        return markets[""]
    with quietly():
        return source.replace(markets=markets, events=())


def _drift(bars: Bars) -> float:
    return math.log(bars.close[-1] / bars.close[0]) / (len(bars.close) - 1)


def _names(assets: Mapping[str, object]) -> str:
    return "one asset" if "" in assets else f"the assets {list(assets)}"
