"""backtrader's default observers, which are slow, for only the strategies that read them."""

import weakref
from typing import Any, NoReturn

from bs_feed.harness.strategy.reach import names_used, reachable

_WAYS_IN = {"stats", "observers", "getobservers"}
_reads: weakref.WeakKeyDictionary[type, bool] = weakref.WeakKeyDictionary()


def reads_observers(strategy_class: type) -> bool:
    """Whether the strategy's code mentions them, or it has been caught reading them before."""
    if strategy_class not in _reads:
        functions = reachable(strategy_class)
        _reads[strategy_class] = any(
            _WAYS_IN.intersection(names_used(f.__code__)) for f in functions
        )
    return _reads[strategy_class]


class ObserversNeeded(BaseException):
    """Ends a run without observers. Not an Exception, which the strategy might well catch."""


class Tripwire:
    """Stands in for `self.stats`, to catch a reader that `reads_observers` could not see."""

    def __init__(self, strategy_class: type) -> None:
        self._strategy_class = strategy_class

    def _trip(self, *args: Any) -> NoReturn:
        _reads[self._strategy_class] = True
        raise ObserversNeeded

    __getattr__ = __getitem__ = __len__ = _trip
