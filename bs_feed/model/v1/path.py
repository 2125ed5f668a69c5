"""One endless path of one or more markets that share a schedule."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from bs_feed.core.array_types import Floats, Ints
from bs_feed.core.bars import Bars
from bs_feed.model.block_path import BlockPath
from bs_feed.model.v1.bar_generator import BarGenerator
from bs_feed.model.v1.correlated_innovations import JointInnovationGenerator, Mixing
from bs_feed.model.v1.event_schedule import Effects, EventSpec, EventTrack, Timeline
from bs_feed.model.v1.innovations import GapShares, InnovationGenerator, Innovations, no_gaps
from bs_feed.model.v1.parameters import AssetParameters
from bs_feed.model.v1.rng import BURN_IN, LIVE
from bs_feed.model.v1.uncertainty import PathUncertainty
from bs_feed.model.v1.volatility_process import burn_in_bars
from bs_feed.schedule.interval import to_seconds
from bs_feed.schedule.real_times import clock_for, coverage
from bs_feed.schedule.timestamps import BarTimes


class InnovationSource(Protocol):
    def take(self, count: int, gap_shares: Sequence[GapShares]) -> Iterable[Innovations]:
        """The next innovations of each asset."""


def open_single(
    market: AssetParameters, seed: int, path: int, timestamps: Ints | None
) -> "MarketPath":
    def innovations(phase: int) -> InnovationGenerator:
        # Of a burn-in of one bar, only the return is used.
        with_noise = burn_in_bars(market.volatility) > (phase == BURN_IN)
        distribution = market._innovation_distribution
        return InnovationGenerator(distribution, seed, path, phase, with_noise=with_noise)

    return MarketPath(
        {"": market}, innovations, market.events, None, np.eye(1), seed, path, timestamps
    )


def open_joint(
    markets: Mapping[str, AssetParameters],
    mixing: Mixing,
    events: Sequence[EventSpec],
    weights: Sequence[tuple[float, float]],
    seed: int,
    path: int,
    timestamps: Ints | None,
) -> "MarketPath":
    distributions = [market._innovation_distribution for market in markets.values()]
    innovations = partial(JointInnovationGenerator, distributions, mixing, seed, path)
    return MarketPath(
        markets, innovations, events, weights, mixing.direction, seed, path, timestamps
    )


class MarketPath(BlockPath):
    """The bars of a model.

    `innovations` opens the source for a phase. `weights` says how hard the shared `events` hit each
    asset's price and its volatility. The rows of `loadings` relate the errors in their drifts.
    """

    def __init__(
        self,
        markets: Mapping[str, AssetParameters],
        innovations: Callable[[int], InnovationSource],
        events: Sequence[EventSpec],
        weights: Sequence[tuple[float, float]] | None,
        loadings: Floats,
        seed: int,
        path: int,
        timestamps: Ints | None,
    ) -> None:
        super().__init__(markets, seed, path)
        self._weights = weights
        lead = markets[self._names[0]]
        clock = clock_for(lead._schedule, to_seconds(lead.start), timestamps)
        # Where real bars are missing, each of the others stands for more time, as in the fit.
        length = 1.0 if timestamps is None else 1 / coverage(lead._schedule, timestamps)
        self._timeline = Timeline(clock, EventTrack(events, seed, path, 0))
        self._own_events = [
            EventTrack(market.events, seed, path, owner) if weights and market.events else None
            for owner, market in enumerate(markets.values(), 1)
        ]
        uncertainties = [
            market._uncertainty and PathUncertainty(market._uncertainty, row, seed, path)
            for market, row in zip(markets.values(), loadings, strict=True)
        ]
        burn_in = max(
            0 if drawn and drawn.particle else burn_in_bars(market.volatility)
            for market, drawn in zip(markets.values(), uncertainties, strict=True)
        )
        gapless = [no_gaps] * len(markets)
        unseen = innovations(BURN_IN).take(burn_in, gapless) if burn_in else [None] * len(markets)
        parts = zip(markets.values(), unseen, uncertainties, strict=True)
        self._generators = [BarGenerator(*part, length) for part in parts]
        self._innovations = innovations(LIVE)
        self._bar = 0

    def _block(self, count: int) -> list[Bars]:
        times, shared, skipped = self._timeline.take(self._bar, count)
        effects = [self._effects(asset, times, shared) for asset in range(len(self._generators))]
        halt_variance = [
            generator.seasonality.halt_variance(skipped, shared.halted)
            if shared and skipped
            else None
            for generator in self._generators
        ]
        gap_shares = [
            partial(generator.seasonality.gap_shares, times, variance)
            for generator, variance in zip(self._generators, halt_variance, strict=True)
        ]
        innovations = self._innovations.take(count, gap_shares)
        self._bar += count
        parts = zip(self._generators, innovations, effects, halt_variance, strict=True)
        return [generator.take(times, drawn, hit, halt) for generator, drawn, hit, halt in parts]

    def _effects(self, asset: int, times: BarTimes, shared: Effects | None) -> Effects | None:
        if shared and self._weights:
            shared = shared.weighted(*self._weights[asset])
        if (track := self._own_events[asset]) is None:
            return shared
        while track.place_next_date(self._bar, times.time):
            pass
        own = track.effects(self._bar, len(times.time))
        return shared + own if shared and own else shared or own
