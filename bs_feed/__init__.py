"""Endless fat-tailed markets for backtrader, and a harness that finds where a strategy breaks."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from bs_feed.calibration.fitting import fit
    from bs_feed.calibration.reading import read_prices
    from bs_feed.errors import BsFeedError, BsFeedWarning, InputError, InputTypeError
    from bs_feed.feed.black_swan import BlackSwanFeed
    from bs_feed.feed.endless import run_endless
    from bs_feed.feed.portfolio import add_feeds
    from bs_feed.harness.breaking import find_break
    from bs_feed.harness.errors import RequirementError, StrategyError
    from bs_feed.harness.luck import luck_test
    from bs_feed.harness.replaying import replay
    from bs_feed.harness.result import Result, load_run
    from bs_feed.harness.scenarios.scenario import Scenario
    from bs_feed.harness.stressing import stress
    from bs_feed.market.distribution import BlackSwan
    from bs_feed.market.events import BearMarket, Crash, FlashCrash, Gap, Halt, VolatilitySpike
    from bs_feed.market.market import Market
    from bs_feed.market.regimes import Regimes
    from bs_feed.market.universe import Universe
    from bs_feed.market.volatility import Garch, LongMemory

__all__ = [
    "BearMarket",
    "BlackSwan",
    "BlackSwanFeed",
    "BsFeedError",
    "BsFeedWarning",
    "Crash",
    "FlashCrash",
    "Gap",
    "Garch",
    "Halt",
    "InputError",
    "InputTypeError",
    "LongMemory",
    "Market",
    "Regimes",
    "RequirementError",
    "Result",
    "Scenario",
    "StrategyError",
    "Universe",
    "VolatilitySpike",
    "add_feeds",
    "find_break",
    "fit",
    "load_run",
    "luck_test",
    "read_prices",
    "replay",
    "run_endless",
    "stress",
]

# Loaded on first use, so that the command starts without pandas or backtrader.
_HOMES = {
    "calibration.fitting": ("fit",),
    "calibration.reading": ("read_prices",),
    "errors": ("BsFeedError", "BsFeedWarning", "InputError", "InputTypeError"),
    "feed.black_swan": ("BlackSwanFeed",),
    "feed.endless": ("run_endless",),
    "feed.portfolio": ("add_feeds",),
    "harness.breaking": ("find_break",),
    "harness.errors": ("RequirementError", "StrategyError"),
    "harness.luck": ("luck_test",),
    "harness.replaying": ("replay",),
    "harness.result": ("Result", "load_run"),
    "harness.scenarios.scenario": ("Scenario",),
    "harness.stressing": ("stress",),
    "market.distribution": ("BlackSwan",),
    "market.events": ("BearMarket", "Crash", "FlashCrash", "Gap", "Halt", "VolatilitySpike"),
    "market.market": ("Market",),
    "market.universe": ("Universe",),
    "market.volatility": ("Garch", "LongMemory"),
    "market.regimes": ("Regimes",),
}


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
