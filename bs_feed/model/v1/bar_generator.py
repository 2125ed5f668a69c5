"""Turns one asset's innovations into bars, a block at a time."""

import math

import numpy as np

from bs_feed.core.array_types import Floats
from bs_feed.core.bars import Bars
from bs_feed.model.v1.brownian_bridge import bar_moves
from bs_feed.model.v1.event_schedule import Effects
from bs_feed.model.v1.innovations import InnovationGenerator, Innovations
from bs_feed.model.v1.parameters import AssetParameters
from bs_feed.model.v1.price_limits import PriceWalk
from bs_feed.model.v1.recursion import linear_recurrence
from bs_feed.model.v1.rng import LIVE
from bs_feed.model.v1.uncertainty import PathUncertainty
from bs_feed.model.v1.volatility_process import VolatilityProcess
from bs_feed.model.v1.volume import VolumeProcess
from bs_feed.schedule.timestamps import BarTimes

# Overlapping events multiply volatility; beyond this the product would overflow.
_MOST_LOG_VOLATILITY = math.log(1e4)
# A forced move widens its bar as if it had been a draw of this many standard deviations.
_FORCED_MOVE_SIGMAS = 3.0


class BarGenerator:
    """`length` is how many of the market's bars each one stands for."""

    def __init__(
        self,
        market: AssetParameters,
        burn_in: Innovations | None,
        uncertainty: PathUncertainty | None,
        length: float,
    ) -> None:
        self._market, self._length, self._uncertainty = market, length, uncertainty
        self._mu = market.mu + (uncertainty.drift * market.sigma if uncertainty else 0.0)
        self._model = None
        if market.volatility is not None:
            self._model = VolatilityProcess(market.volatility, market.mu, market.sigma)
            if uncertainty and uncertainty.particle:
                self._model.resume(uncertainty.particle)
            elif burn_in is not None:
                self._model.burn_in(market._innovation_distribution, burn_in)
        self.seasonality = market._seasonality
        self._dependence = _SerialDependence(market.autocorrelation, market.half_life)
        self._walk = PriceWalk(market.start_price, market.tick_size, market.max_move)
        self._volume = VolumeProcess(market)

    def take(
        self,
        times: BarTimes,
        innovations: Innovations,
        effects: Effects | None,
        halt_variance: Floats | None,
    ) -> Bars:
        market, count = self._market, len(innovations.value)
        sigma, drift = (
            self._model.take(innovations) if self._model else (np.full(count, market.sigma), 0)
        )
        seasonality = self.seasonality.scales(times) * math.sqrt(self._length)
        sigma = sigma * (seasonality * self._dependence.scale)
        if self._uncertainty:
            sigma *= self._uncertainty.multiples(count)
        if effects:
            sigma *= np.exp(np.minimum(effects.log_volatility, _MOST_LOG_VOLATILITY))
            drift = drift + self._mu * effects.halted + effects.move
        if halt_variance is not None:
            sigma *= np.sqrt(1 + halt_variance / seasonality**2)

        change = self._dependence.apply(sigma * innovations.value)
        change += self._mu * self._length + drift
        least_std = np.abs(effects.move) / _FORCED_MOVE_SIGMAS if effects else 1e-150
        moves = bar_moves(
            change, sigma, innovations, market._innovation_distribution.leverage, least_std
        )
        if effects:
            opens, highs, lows, _ = moves
            np.maximum(highs, opens + effects.dip, out=highs)
            np.minimum(lows, opens + effects.dip, out=lows)
            moves += effects.gap
        volume = self._volume.take(moves, seasonality * market.sigma, innovations.volume)
        volume *= market.volume * self._length * self.seasonality.activity(times)
        # Thin volumes are coins or lots, which come in fractions.
        if market.volume >= 100:
            np.ceil(volume, out=volume)
        prices = self._walk.take(moves)
        return Bars(times.time, prices[0], prices[1], prices[2], prices[3], volume, sigma)


def unit_bars(market: AssetParameters, count: int, seed: int) -> tuple[Floats, Floats]:
    """The returns and true ranges of ordinary bars whose sigma is 1."""
    distribution, seasonality = market._innovation_distribution, market._seasonality
    after_pause = np.arange(count) < count * seasonality.gaps_per_day
    if market._schedule.interval.intraday:
        after_pause[:] = False
    source = InnovationGenerator(distribution, seed, 0, LIVE, with_noise=False)
    (drawn,) = source.take(count, [lambda *draws: seasonality.first_shares(*draws) * after_pause])
    moves = bar_moves(drawn.value, np.ones(count), drawn, distribution.leverage, 1e-150)
    return drawn.value, np.maximum(moves[1], 0) - np.minimum(moves[2], 0)


class _SerialDependence:
    """Injected serial dependence. Innovations are `scale` times the sigma of returns."""

    def __init__(self, autocorrelation: float, half_life: float | None) -> None:
        self._ar1 = autocorrelation
        self._decay = 1.0 if half_life is None else 0.5 ** (1 / half_life)
        self.scale = math.sqrt(
            (1 - self._ar1 * self._decay) * (1 + self._ar1) * (1 + self._decay) / 2
        )
        self._last_return = self._deviation = 0.0

    def apply(self, innovations: Floats) -> Floats:
        if self._ar1:
            innovations = linear_recurrence(self._ar1, innovations, self._last_return)
            self._last_return = float(innovations[-1])
        if self._decay == 1:
            return innovations
        deviations = linear_recurrence(self._decay, innovations, self._deviation)
        changes = np.diff(deviations, prepend=self._deviation)
        self._deviation = float(deviations[-1])
        return changes
