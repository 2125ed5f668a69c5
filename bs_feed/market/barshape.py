"""The gap, high and low of a Brownian path whose two ends are known."""

from functools import cache, lru_cache

import numpy as np

from bs_feed.market.arrays import Floats
from bs_feed.market.bend import Bend
from bs_feed.market.randomness import ScoreGrid
from bs_feed.market.shocks import Shocks

_SHARES = ScoreGrid(256)
_HIGHS = ScoreGrid(8192)
_HIGH_BANDS = ScoreGrid(36, reach=3.2)
_LOWS = ScoreGrid(128)
_BODIES, _BODIES_PER_SIGMA = 32, 8


def gap_shares(mean: float, spread: float, scores: Floats) -> Floats:
    """The share of each bar's variance that passes before its open: a Beta law."""
    return _beta_table(mean, spread).take(_SHARES.cell(scores))


def bar_moves(
    change: Floats, sigma: Floats, shocks: Shocks, bend: Bend | None, least_spread: Floats | float
) -> Floats:
    """Rows of open, high, low and close, as log moves from the previous close."""
    spread = np.maximum(sigma * shocks.spread, least_spread)
    if bend is None:
        return _bridge(change, spread, shocks)
    gap, high, low, close = bend.curve(_bridge(bend.end(shocks.normal), 1.0, shocks)) * spread
    above, below = high - np.maximum(gap, close), np.minimum(gap, close) - low
    return _rows(gap + shocks.gap_share * (change - close), change, above, below)


def _bridge(change: Floats, spread: Floats | float, shocks: Shocks) -> Floats:
    share = shocks.gap_share
    session = np.maximum(spread * np.sqrt(1 - share), 1e-150)
    gap = share * change + np.sqrt(share) * session * shocks.gap
    above, below = _wicks(change - gap, session, shocks.high, shocks.low)
    return _rows(gap, change, below, above) if shocks.mirrored else _rows(gap, change, above, below)


def _rows(gap: Floats, change: Floats, above: Floats, below: Floats) -> Floats:
    moves = np.empty((4, len(change)))
    moves[0], moves[3] = gap, change
    np.add(np.maximum(gap, change), above, out=moves[1])
    np.subtract(np.minimum(gap, change), below, out=moves[2])
    return moves


def _wicks(
    body: Floats, spread: Floats, high_scores: Floats, low_scores: Floats
) -> tuple[Floats, Floats]:
    """How far a bridge of standard deviation `spread` passes above and below its two ends."""
    size = np.abs(body)
    rows = np.minimum(size / spread * _BODIES_PER_SIGMA, _BODIES - 1).astype(np.intp)
    cells = (rows * _HIGH_BANDS.cells + _HIGH_BANDS.cell(high_scores)) * _LOWS.cells
    cells += _LOWS.cell(low_scores)
    square, doubled = size * size, 2 * spread * spread
    return (
        _wick(size, square, doubled * _high_table().take(_HIGHS.cell(high_scores))),
        _wick(size, square, doubled * _low_table().take(cells)),
    )


def _wick(size: Floats, square: Floats, excess: Floats) -> Floats:
    """Each wick alone is `(√(c² + 2uE) - |c|) / 2` for a standard exponential `E`."""
    return (np.sqrt(square + excess) - size) * 0.5


@lru_cache(maxsize=512)
def _beta_table(mean: float, spread: float) -> Floats:
    from scipy.special import betaincinv, ndtr

    if spread < 1e-6:
        return np.full(_SHARES.cells, mean)
    weight = 1 / spread - 1
    shares: Floats = betaincinv(mean * weight, (1 - mean) * weight, ndtr(_SHARES.centres))
    # Rounding matters at both ends, where square roots of the share and of the rest are taken.
    return shares.clip(1e-9, 1 - 1e-6)


@cache
def _high_table() -> Floats:
    from scipy.special import log_ndtr

    return -log_ndtr(-_HIGHS.centres)


@cache
def _low_table() -> Floats:
    """Quantiles of the low's `E`, given the body and the band in which the high's `E` lies."""
    from scipy.special import log_ndtr, ndtr, ndtri

    body = ((np.arange(_BODIES) + 0.5) / _BODIES_PER_SIGMA)[:, None, None]
    band_edges = np.r_[-9, _HIGH_BANDS.edges[1:-1], 9]
    low_scores = np.linspace(-4.6, 7, 88)
    above = _wick(body, body**2, -2 * log_ndtr(-band_edges)[:, None])
    below = _wick(body, body**2, -2 * log_ndtr(-low_scores))
    cdfs = np.diff(_stays_within(body, above, below), axis=1) / np.diff(ndtr(band_edges))[:, None]

    table = np.empty((_BODIES * _HIGH_BANDS.cells, _LOWS.cells))
    for row, cdf in zip(table, cdfs.reshape(len(table), -1), strict=True):
        # Beyond these bounds the series' rounding would differ between machines.
        sound = (cdf > 1e-5) & (cdf < 1 - 1e-5)
        row[:] = np.interp(_LOWS.centres, ndtri(cdf[sound]), low_scores[sound])
    return -log_ndtr(-table).ravel()


def _stays_within(body: Floats, above: Floats, below: Floats) -> Floats:
    """The chance that a unit bridge has both wicks shorter than these, by the method of images."""
    span, top = body + above + below, body + above
    chance = np.zeros(span.shape)
    for k in range(-7, 8):
        shift = k * span
        chance += np.exp(-2 * shift * (shift + body))
        chance -= np.exp(-2 * (shift + top) * (shift + above))
    # The series converges slowly for a narrow span, where the chance is below 1e-8.
    return np.where(span > 0.45, chance, 0.0)
