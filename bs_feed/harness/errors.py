"""The errors that a run itself can end in."""

from typing import TYPE_CHECKING

from bs_feed.errors import BsFeedError

if TYPE_CHECKING:
    from bs_feed.harness.result import Result


class StrategyError(BsFeedError):
    """The strategy failed alike wherever it was tried. The message holds the one traceback."""


class WorkerError(BsFeedError):
    """The workers cannot run backtests, through no fault of the strategy."""


class RequirementError(BsFeedError, AssertionError):
    """A requirement does not hold. `result` is the whole run."""

    result: "Result"
