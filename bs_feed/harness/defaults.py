"""Defaults and names that the command's help shows too. This module imports nothing."""

PATHS = 200
BREAK_PATHS = 100
BARS = 2520
CASH = 100_000.0
RUIN = 0.5

SCENARIOS = (
    "baseline",
    "gaussian",
    "black-swan",
    "high-vol",
    "crash",
    "gaps",
    "flash-crash",
    "bear",
    "whipsaw",
    "high-costs",
)
UNIVERSE_SCENARIOS = (*SCENARIOS, "correlation-spike")
DIALS = ("gap", "volatility", "tails", "costs")
LUCK_METRICS = ("sharpe", "sortino", "total_return")
