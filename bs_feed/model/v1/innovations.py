"""The random numbers behind a run of bars, before any volatility, drift or price."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from bs_feed.core.array_types import Floats, Ints
from bs_feed.model.v1.distribution import BlackSwan
from bs_feed.model.v1.intrabar_leverage import IntrabarLeverage
from bs_feed.model.v1.normal_mixture import std_before_draw, std_given_draw
from bs_feed.model.v1.quantile_tables import GAP, HIGH, LOW, SHARE, VARIANCE, VOLUME, UniformBins
from bs_feed.model.v1.rng import (
    INNOVATIONS,
    SHAPES,
    VOLATILITY_NOISE,
    Stream,
    normals_from,
    open_uniforms,
)

VOLATILITY_NOISES = 2
_LOGITS = UniformBins(4096, reach=16.0)


@dataclass(frozen=True)
class Innovations:
    """One column a bar. From `gap` on they are independent: standard normals, or levels."""

    value: Floats  # the return, at unit variance
    path_std: Floats  # the standard deviation of the path that led to it
    normal: Floats  # the return over `path_std`, before intrabar leverage
    logit: Floats  # the logit of its rank, before intrabar leverage
    gap_share: Floats  # the share of that path's variance that passed before the open
    gap: Floats
    high: Ints
    low: Ints
    volume: Floats
    volatility_noise: Floats  # VOLATILITY_NOISES rows
    mirrored: bool = False  # whether `high` decides the low, as in an asset that opposes others


# The first four fields of `Innovations`.
Returns = tuple[Floats, Floats, Floats, Floats]
# Gives the gap shares of a block of bars from levels of `SHARE` and from `path_std`.
GapShares = Callable[[Ints, Floats], Floats]


class InnovationDistribution:
    """A mixture of normals with unit variance: black swan, or normal for `None`."""

    def __init__(
        self,
        black_swan: BlackSwan | None,
        intrabar_leverage: float = 0.0,
        normal_share: float = 0.0,
    ) -> None:
        self._black_swan, self._normal_share = black_swan, normal_share
        self.leverage = (
            IntrabarLeverage(intrabar_leverage) if abs(intrabar_leverage) > 1e-9 else None
        )
        if black_swan is not None:
            self._c = black_swan.a * black_swan.b
            self._width = 2 * BlackSwan(self._c).scale

    def given_ranks(self, logits: Floats, levels: Ints) -> Returns:
        """Draw each bar's return by the inverse cdf, and then the variance that led to it."""
        if self._black_swan is None:
            return self._with_leverage(_normal_from_logit(logits), np.ones(len(logits)), logits)
        values = self._black_swan._from_logit(logits)
        y = values / self._width
        # A skewed distribution is no mixture of normals; the symmetric one stands in for it.
        rows = 2 * self._c * np.arcsinh(y) if self._black_swan.skew else logits
        stds = std_given_draw(self._c, y, rows, levels)
        stds *= self._width
        return self._with_leverage(values, stds, logits)

    def given_normals(self, normals: Floats, stds: Floats) -> Returns:
        """Draw each bar's variance first, by `mixture_stds`, which gives the same distribution."""
        values = stds * normals
        if self._black_swan is None:
            from scipy.special import log_ndtr

            return self._with_leverage(values, stds, log_ndtr(values) - log_ndtr(-values))
        logits = 2 * self._c * np.arcsinh(values / self._width)
        if self._black_swan.skew:
            values = self._black_swan._from_logit(logits)
        return self._with_leverage(values, stds, logits)

    def prior_stds(self, scores: Floats) -> Floats:
        return self.with_normal_share(self.mixture_stds(scores))

    def with_normal_share(self, stds: Floats) -> Floats:
        return np.sqrt((1 - self._normal_share) * stds * stds + self._normal_share)

    def mixture_stds(self, scores: Floats) -> Floats:
        if self._black_swan is None:
            return np.ones(len(scores))
        return self._width * std_before_draw(self._c, scores)

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Values and weights whose weighted sums are expectations of bounded functions."""
        variances = np.arange(-4, 5.0) if self.leverage or self._normal_share else np.zeros(1)
        logits, scores = np.meshgrid(np.arange(-1000, 1001) / 50, variances)
        weights = (np.exp(-(scores**2) / 2) / np.cosh(logits / 2) ** 2).ravel()
        return self.given_ranks(logits.ravel(), VARIANCE.of_scores(scores.ravel()))[
            0
        ], weights / weights.sum()

    def _with_leverage(self, values: Floats, stds: Floats, logits: Floats) -> Returns:
        normals = values / stds
        if self._normal_share:
            stds = self.with_normal_share(stds)
            values = stds * normals
        if self.leverage:
            values = self.leverage.curve(self.leverage.end(normals), stds)
        return values, stds, normals, logits


class InnovationGenerator:
    """The innovations of one path of a single asset."""

    def __init__(
        self,
        distribution: InnovationDistribution,
        seed: int,
        path: int,
        phase: int,
        *,
        with_noise: bool,
    ) -> None:
        self._distribution = distribution
        self._ranks = Stream(seed, path, INNOVATIONS, phase)
        self._shapes = Stream(seed, path, SHAPES, phase)
        self._noise = Stream(seed, path, VOLATILITY_NOISE, phase) if with_noise else None

    def take(self, count: int, gap_shares: Sequence[GapShares]) -> list[Innovations]:
        ranks = open_uniforms(self._ranks.words(count))
        ranks /= 1 - ranks
        logits = np.log(ranks, out=ranks)
        shapes = self._shapes.words(count)
        noise = np.empty((VOLATILITY_NOISES, 0))
        if self._noise is not None:
            words = self._noise.words(count * VOLATILITY_NOISES // 2)
            noise = normals_from(words).reshape(count, VOLATILITY_NOISES).T
        returns = self._distribution.given_ranks(logits, VARIANCE.of_words(shapes))
        innovations = Innovations(
            *returns,
            gap_share=gap_shares[0](SHARE.of_words(shapes), returns[1]),
            gap=GAP.scores.take(GAP.of_words(shapes), mode="clip"),
            high=HIGH.of_words(shapes),
            low=LOW.of_words(shapes),
            volume=VOLUME.scores.take(VOLUME.of_words(shapes), mode="clip"),
            volatility_noise=noise,
        )
        return [innovations]


def no_gaps(levels: Ints, stds: Floats) -> Floats:
    return np.zeros(len(levels))


def normal_scores(logits: Floats) -> Floats:
    """The standard normal values of the same ranks, to 0.003 and bounded at 5.2."""
    return _score_table().take(_LOGITS.index(logits), mode="clip")


@cache
def _score_table() -> Floats:
    return _normal_from_logit(_LOGITS.centres)


def _normal_from_logit(logits: Floats) -> Floats:
    from scipy.special import ndtri

    values: Floats = np.copysign(ndtri(1 / (1 + np.exp(np.abs(logits)))), logits)
    return values
