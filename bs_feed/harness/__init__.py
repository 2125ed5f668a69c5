"""A strategy over many paths: stress tests, replays, breaking points and the luck test."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bs_feed.harness.breaking import find_break
    from bs_feed.harness.errors import RequirementError, StrategyError
    from bs_feed.harness.luck import luck_test
    from bs_feed.harness.replaying import replay
    from bs_feed.harness.result import Result, load_run
    from bs_feed.harness.scenarios.scenario import Scenario
    from bs_feed.harness.stressing import stress

__all__ = [
    "RequirementError",
    "Result",
    "Scenario",
    "StrategyError",
    "find_break",
    "load_run",
    "luck_test",
    "replay",
    "stress",
]

# Loaded on first use, so that the command's help and a worker import only what they need.
_HOMES = {
    "RequirementError": "errors",
    "Result": "result",
    "Scenario": "scenarios.scenario",
    "StrategyError": "errors",
    "find_break": "breaking",
    "load_run": "result",
    "luck_test": "luck",
    "replay": "replaying",
    "stress": "stressing",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
