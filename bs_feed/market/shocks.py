"""The random numbers behind a run of bars, before any volatility, drift or price."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from bs_feed.market.arrays import Floats
from bs_feed.market.distribution import BlackSwan
from bs_feed.market.mixture import spread_before_draw, spread_given_draw
from bs_feed.market.randomness import (
    HOOK_NOISE,
    SHAPES,
    SHOCKS,
    ScoreGrid,
    Stream,
    coarse_scores,
    fine_scores,
    open_uniforms,
)

HOOK_NOISES = 2
_LOGITS = ScoreGrid(8192, reach=16.0)


@dataclass(frozen=True)
class Shocks:
    """One column a bar. From `gap` on they are independent standard normals."""

    size: Floats  # the return, at unit variance
    spread: Floats  # the standard deviation of the path that led to it
    logit: Floats  # the logit of its rank
    gap_share: Floats  # the share of that path's variance that passed before the open
    gap: Floats
    high: Floats
    low: Floats
    volume: Floats
    hook_noise: Floats  # HOOK_NOISES rows
    mirrored: bool = False  # whether `high` decides the low, as in an asset that opposes others


# Gives the gap shares of a block of bars from normal scores.
GapShares = Callable[[Floats], Floats]


class ShockLaw:
    """A law of unit variance that is a mixture of normals: black swan, or normal for `None`."""

    def __init__(self, law: BlackSwan | None) -> None:
        self._law = law
        if law is not None:
            self._c = law.a * law.b
            self._width = 2 * BlackSwan(self._c).scale

    def sizes(self, logits: Floats) -> Floats:
        return _normal_from_logit(logits) if self._law is None else self._law._from_logit(logits)

    def spreads(self, sizes: Floats, logits: Floats, scores: Floats) -> Floats:
        """Draw each bar's own standard deviation, given its return."""
        if self._law is None:
            return np.ones(len(sizes))
        y = sizes / self._width
        if self._law.skew:
            # A skewed law is no mixture of normals; the symmetric law stands in for it.
            logits = 2 * self._c * np.arcsinh(y)
        return self._width * spread_given_draw(self._c, y, logits, scores)

    def prior_spreads(self, scores: Floats) -> Floats:
        if self._law is None:
            return np.ones(len(scores))
        return self._width * spread_before_draw(self._c, scores)

    def mix(self, normals: Floats, scores: Floats) -> tuple[Floats, Floats, Floats]:
        """The sizes, spreads and logits of bars whose variance is drawn before their return."""
        spreads = self.prior_spreads(scores)
        sizes = spreads * normals
        if self._law is None:
            from scipy.special import log_ndtr

            return sizes, spreads, log_ndtr(sizes) - log_ndtr(-sizes)
        logits = 2 * self._c * np.arcsinh(sizes / self._width)
        return self.sizes(logits) if self._law.skew else sizes, spreads, logits

    def quadrature(self) -> tuple[Floats, Floats]:
        """Sizes and weights whose weighted sums are expectations of bounded functions."""
        logits = np.arange(-3000, 3001) / 100
        return self.sizes(logits), 0.0025 / np.cosh(logits / 2) ** 2


class ShockSource:
    """The shocks of one path of a lone market."""

    def __init__(self, law: ShockLaw, seed: int, path: int, phase: int, *, hooked: bool) -> None:
        self._law = law
        self._ranks = Stream(seed, path, SHOCKS, phase)
        self._shapes = [Stream(seed, path, SHAPES, phase, part) for part in range(2)]
        self._noise = Stream(seed, path, HOOK_NOISE, phase) if hooked else None

    def take(self, count: int, gap_shares: Sequence[GapShares]) -> list[Shocks]:
        ranks = open_uniforms(self._ranks.words(count))
        logits = np.log(ranks / (1 - ranks))
        sizes = self._law.sizes(logits)
        first, second = (coarse_scores(s.words(count)).reshape(count, 4).T for s in self._shapes)
        noise = np.empty((HOOK_NOISES, 0))
        if self._noise is not None:
            words = self._noise.words(count * HOOK_NOISES // 2)
            noise = fine_scores(words).reshape(count, HOOK_NOISES).T
        shocks = Shocks(
            size=sizes,
            spread=self._law.spreads(sizes, logits, first[0]),
            logit=logits,
            gap_share=gap_shares[0](first[1]),
            gap=first[2],
            high=first[3],
            low=second[0],
            volume=second[1],
            hook_noise=noise,
        )
        return [shocks]


def normal_scores(logits: Floats) -> Floats:
    """The standard normal values of the same ranks, to 0.002 and bounded at 5.2."""
    return _score_table().take(_LOGITS.cell(logits))


@cache
def _score_table() -> Floats:
    return _normal_from_logit(_LOGITS.centres)


def _normal_from_logit(logits: Floats) -> Floats:
    from scipy.special import ndtri

    sizes: Floats = np.copysign(ndtri(1 / (1 + np.exp(np.abs(logits)))), logits)
    return sizes
