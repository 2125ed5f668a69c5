"""Estimates with 95% confidence intervals that assume nothing about the distribution.

A path that failed might have had any result, so it widens an interval on both sides.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bs_feed.core.array_types import Floats

TAIL = 0.025


class Estimate(NamedTuple):
    """An end is infinite where there are too few paths to bound it."""

    value: float
    low: float
    high: float


def clopper_pearson(hits: int, known: int, unknown: int = 0) -> Estimate:
    """A probability, with its exact binomial confidence interval."""
    total, most = known + unknown, hits + unknown
    low, high = _lower_bound(hits, total), 1 - _lower_bound(total - most, total)
    return Estimate(hits / known if known else math.nan, low, high)


def quantile(values: Floats, level: float, unknown: int = 0) -> Estimate:
    """A quantile, between the order statistics that hold it. `values` may be infinite."""
    ordered, count = np.sort(values), len(values)
    if not count:
        return Estimate(math.nan, -math.inf, math.inf)
    below, above = _ranks(count + unknown, level)
    low = ordered[below - unknown] if below >= unknown else -math.inf
    high = ordered[above] if above < count else math.inf
    whole, part = divmod(level * (count - 1), 1)
    first, second = ordered[[int(whole), min(int(whole) + 1, count - 1)]].tolist()
    if part and math.isfinite(first) and math.isfinite(second):
        value = first + part * (second - first)
    else:
        value = second if part and math.isinf(second) else first
    return Estimate(value, min(float(low), value), max(float(high), value))


def min_sample_size(chance: float) -> int:
    """The fewest paths that bound a probability by `chance`, if none of them shows the event."""
    return math.ceil(math.log(TAIL) / math.log1p(-chance))


@cache
def _lower_bound(hits: int, count: int) -> float:
    """The probability at which so many hits or more have the chance `TAIL`, by bisection.

    scipy has it as `betaincinv`, but to load that would add a quarter of a second to every run.
    """
    if not hits:
        return 0.0
    # Terms beyond ten standard deviations add nothing.
    k = np.arange(hits, min(hits + 10 * math.isqrt(hits) + 20, count) + 1)
    first = math.lgamma(count + 1) - math.lgamma(hits + 1) - math.lgamma(count - hits + 1)
    log_ways = np.append(first, np.log((count - k[:-1]) / k[1:])).cumsum()
    low, high = 0.0, hits / count
    while low < (p := (low + high) / 2) < high:
        chance = np.exp(log_ways + k * math.log(p) + (count - k) * math.log1p(-p)).sum()
        low, high = (p, high) if chance < TAIL else (low, p)
    return low


@cache
def _ranks(count: int, level: float) -> tuple[int, int]:
    """The ends' indexes among `count` sorted values: -1 or `count` where there is no end."""
    if level in (0, 1):
        return (count - 1, count) if level else (-1, 0)
    # The binomial distribution, from the ratio of each probability to the one before it.
    k = np.arange(1, count + 1)
    log_mass = np.append(0.0, np.log((count - k + 1) / k * (level / (1 - level))).cumsum())
    mass = np.exp(log_mass - log_mass.max())
    at_most = mass.cumsum() / mass.sum()
    return int(np.searchsorted(at_most, TAIL, "right")) - 1, int(np.searchsorted(at_most, 1 - TAIL))
