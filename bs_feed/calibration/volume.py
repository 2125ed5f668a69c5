"""How volume follows the size of a bar, and how it wanders on its own."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bs_feed.calibration.history import History
from bs_feed.market.arrays import Floats
from bs_feed.market.clock import Ticks
from bs_feed.market.market import Market
from bs_feed.market.rhythm import Rhythm

_FEWEST_BARS, _MOST_BARS = 100, 100_000
_TREND_BARS = 1000
_LATER_LAG = 10


def fit_volume(history: History, market: Market, ticks: Ticks) -> dict[str, Any]:
    """Fields of `Market`.

    A range shows a bar's variance only roughly, which flattens any regression on it. So the same
    regression is run on the market itself, with a known response, and the two are compared.
    """
    volumes = history.prices.get("volume", pd.Series(np.nan, history.prices.index))
    volume = volumes.to_numpy()[history.rows]
    traded = volume > 0
    if traded.sum() < len(volume) / 2:
        return {}
    recent = float(np.median(volume[traded][-_TREND_BARS // 2 :]))
    if traded.sum() < _FEWEST_BARS:
        return {"volume": recent}

    rhythm = Rhythm(market)
    ranged = np.isfinite(history.ranges[traded]).mean() > 0.5
    sizes = (history.ranges if ranged else np.abs(history.returns)) / rhythm.scales(ticks)
    usable = traded & np.isfinite(sizes)
    level = np.log((volume / rhythm.activity(ticks))[usable])[-_MOST_BARS:]
    slope, autocovariance = _regress(level, sizes[usable][-_MOST_BARS:])

    plain = market.replace(
        volume=1.0, volume_response=1.0, volume_noise=0.0, profile=None, tick_size=None, mu=0.0
    )
    if plain._timetable.interval.intraday:
        plain = plain.replace(gap_share=0.0)
    bars = plain.replace(sigma=1e-3).generate(_MOST_BARS // 2, seed=0)
    moves = np.log(bars["high"] / bars["low"]) if ranged else np.log(bars["close"]).diff().abs()
    own_level = np.log(bars["volume"].to_numpy())
    own_slope, own_autocovariance = _regress(own_level[1:], np.asarray(moves)[1:])

    response = min(max(slope / own_slope, 0.0), 3.0)
    now, soon, later = np.maximum(autocovariance - response**2 * own_autocovariance, 1e-6)
    decay = math.log(soon / later) / (_LATER_LAG - 1)
    return {
        "volume": math.exp(np.median(level[-_TREND_BARS:]) - response * np.median(own_level)),
        "volume_response": response,
        "volume_noise": min(math.sqrt(now), 5.0),
        "volume_bars": 1 / min(max(decay, 0.005), 2.0),
    }


def _regress(log_volume: Floats, sizes: Floats) -> tuple[float, Floats]:
    """The slope of log volume on log size, and its residual's autocovariance at three lags."""
    y, x = _detrended(log_volume), _detrended(np.log(sizes + 0.1 * sizes.mean()))
    slope = float(x @ y / (x @ x + 1e-12))
    rest = y - slope * x
    lags = (0, 1, _LATER_LAG)
    return slope, np.array([np.mean(rest[lag:] * rest[: len(rest) - lag]) for lag in lags])


def _detrended(values: Floats) -> Floats:
    """Real volume grows a hundredfold over decades, which an endless market cannot."""
    trend = pd.Series(values).rolling(_TREND_BARS, min_periods=1, center=True).mean()
    rest: Floats = values - trend.to_numpy()
    return rest
