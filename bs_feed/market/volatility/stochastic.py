"""Two-factor stochastic volatility."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from bs_feed.core.array_types import Floats
from bs_feed.market.format_versions import SINCE_FORMAT_2
from bs_feed.model.v1.recursion import linear_recurrence
from bs_feed.model.v1.volatility_process import BuiltInVolatility, Past


@dataclass(frozen=True, kw_only=True, repr=False)
class LongMemory(BuiltInVolatility):
    """Two-factor stochastic volatility, for `Market(volatility=...)`. `fit` uses it by default.

    Log volatility is the sum of a fast and a slow AR(1) factor, so it cannot explode.

    Args:
        fast_std, slow_std: The standard deviation of each factor.
        fast_bars, slow_bars: Its time constant, in bars.
        fast_leverage, slow_leverage: The correlation of its change with the last bar's fall.
        floor: The share of the market's `sigma` that volatility never falls below. The factors
            move the rest, so calm periods are steadier and crises are sharper.

    Raises:
        InputError: A value is out of range.

    Example:
        >>> market = bs_feed.Market(volatility=bs_feed.LongMemory(slow_bars=250))
        >>> len(market.generate(100, seed=7))
        100
    """

    fast_std: float = 0.32
    fast_bars: float = 11.0
    fast_leverage: float = 0.76
    slow_std: float = 0.47
    slow_bars: float = 190.0
    slow_leverage: float = 0.57
    floor: float = field(default=0.0, metadata=SINCE_FORMAT_2)

    def __post_init__(self) -> None:
        for speed in ("fast", "slow"):
            self._number(f"{speed}_std", least=0, most=1.5)
            self._number(f"{speed}_bars", above=0, most=1e12)
            self._number(f"{speed}_leverage", least=-1, most=1)
        self._number("floor", least=0, below=1)

    def start(self, sigma: float) -> tuple[float, list[float] | None]:
        """The state before the first bar of a market with this `sigma`."""
        return sigma, None

    def step(
        self, state: tuple[float, list[float] | None], past: Past
    ) -> tuple[Floats, tuple[float, list[float]]]:
        """The sigma of each bar of the next block, and the state after it."""
        sigma, before = state
        drives = []
        for (_, on_noise, on_return), noise in zip(self._recursions, past.noise, strict=True):
            drives.append(on_noise * noise)
            drives[-1] -= on_return * past.score
        if before is None:
            drives[0][0], drives[1][0] = self._first_particles(state, past.noise[:, 0])
            before = [0.0, 0.0]
        fast, slow = map(
            linear_recurrence, (carry for carry, _, _ in self._recursions), drives, before
        )
        after = [fast[-1], slow[-1]]
        fast += slow
        return self._sigmas(sigma, fast), (sigma, after)

    def _first_particles(self, start: object, noise: Floats) -> Floats:
        correlation = self._factor_correlation
        slow = correlation * noise[0] + math.sqrt(max(1 - correlation**2, 0)) * noise[1]
        return np.array([self.fast_std * noise[0], self.slow_std * slow])

    def _step_particles(
        self, start: Any, states: Floats, past: Past
    ) -> tuple[Floats, Floats, float]:
        carry, on_noise, on_return = self._weight_columns
        states = carry * states + on_noise * past.noise - on_return * past.score
        return self._sigmas(start[0], states[0] + states[1]), states, 0.0

    def _resumed(self, start: Any, particle: Sequence[float]) -> tuple[float, list[float]]:
        return start[0], list(particle)

    def _valid_states(self, states: Floats) -> bool:
        return len(states) == 2

    def _sigmas(self, sigma: float, logs: Floats) -> Floats:
        """It overwrites `logs`, the sum of the factors."""
        sigmas = np.exp(logs, out=logs)
        sigmas *= sigma * self._scale
        if self.floor:
            sigmas += sigma * self.floor
        return sigmas

    @cached_property
    def _log_variance(self) -> float:
        covariance = self._factor_correlation * self.fast_std * self.slow_std
        return self.fast_std**2 + self.slow_std**2 + 2 * covariance

    @cached_property
    def _scale(self) -> float:
        """Brings the mean variance back to sigma squared."""
        cross = self.floor * math.exp(-self._log_variance / 2)
        return math.exp(-self._log_variance) * (math.sqrt(cross**2 + 1 - self.floor**2) - cross)

    @property
    def _moving_share(self) -> float:
        moving = self._scale * math.exp(self._log_variance / 2)
        return moving / (moving + self.floor)

    @cached_property
    def _weight_columns(self) -> Floats:
        return np.transpose(self._recursions)[:, :, None]

    @cached_property
    def _recursions(self) -> list[tuple[float, float, float]]:
        """For each factor, the weights of its last value, of fresh noise and of the last fall."""
        weights = []
        for std, bars, leverage in (
            (self.fast_std, self.fast_bars, self.fast_leverage),
            (self.slow_std, self.slow_bars, self.slow_leverage),
        ):
            step_std = std * math.sqrt(-math.expm1(-2 / bars))
            weights.append(
                (math.exp(-1 / bars), step_std * math.sqrt(1 - leverage**2), step_std * leverage)
            )
        return weights

    @cached_property
    def _factor_correlation(self) -> float:
        """The factors share the previous innovation, and so move together."""
        fast, slow = 1 / self.fast_bars, 1 / self.slow_bars
        overlap = math.sqrt(math.expm1(-2 * fast) * math.expm1(-2 * slow)) / -math.expm1(
            -fast - slow
        )
        return self.fast_leverage * self.slow_leverage * overlap

    def _rescaled(self, ratio: float) -> Self:
        return dataclasses.replace(
            self, fast_bars=self.fast_bars / ratio, slow_bars=self.slow_bars / ratio
        )
