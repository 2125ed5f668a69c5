"""Whether a user's code leaves backtrader to behave as it was written."""

import functools
from collections.abc import Iterable
from types import CodeType
from typing import Any

import backtrader as bt

from bs_feed.backtest.strategy.dependencies import names_used, reachable
from bs_feed.feed.base import SigmaFeed

# The shortcuts use backtrader's private names, and repeat parts of its arithmetic.
TESTED_VERSIONS = ("1.9.78.123",)


def is_tested_version() -> bool:
    return bt.__version__ in TESTED_VERSIONS


def overrides(obj: object, stock: type, methods: Iterable[str]) -> bool:
    """Whether `obj`, or its class, has replaced any of these methods of `stock`."""
    own, cls = vars(obj), type(obj)
    for name in methods:
        method = getattr(cls, name, None)
        is_shortcut = getattr(method, "__module__", None) == f"{__package__}.lines"
        if name in own or not (is_shortcut or method is getattr(stock, name)):
            return True
    return False


def feed_overrides(feed: Any, methods: Iterable[str]) -> bool:
    """The same for a feed. Once it is preloaded, `BlackSwanFeed`'s versions do as backtrader's."""
    is_ours = isinstance(feed, SigmaFeed) and feed._env._dopreload
    return overrides(feed, SigmaFeed if is_ours else bt.AbstractDataBase, methods)


def names_mentioned(cerebro: Any, strategies: Iterable[Any]) -> frozenset[str]:
    """The attributes and globals that the user's code in a Cerebro can be seen to use."""
    added = (
        *strategies,
        *cerebro.analyzers,
        *cerebro.observers,
        *cerebro.indicators,
        *cerebro.signals,
        *cerebro.sizers.values(),
    )
    roots = [part for entry in added for part in entry]
    roots += [type(cerebro.broker), cerebro.broker.p.filler]
    roots += map(type, cerebro.broker.comminfo.values())
    roots += [value for part in roots if type(part) is dict for value in part.values()]
    return frozenset().union(*(_names(function.__code__) for function in reachable(tuple(roots))))


# Every path has a new copy of the user's classes, but their code objects are equal.
@functools.lru_cache(maxsize=1024)
def _names(code: CodeType) -> frozenset[str]:
    return frozenset(names_used(code))
