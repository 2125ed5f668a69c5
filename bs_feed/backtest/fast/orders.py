"""Versions of backtrader's methods for orders that do the same in fewer Python calls."""

import datetime
import functools
import weakref
from typing import Any

import backtrader as bt
from backtrader.brokers import bbroker
from backtrader.order import OrderData
from backtrader.utils import AutoOrderedDict

from bs_feed.backtest.fast.lines import DATES_REMEMBERED

_DEFAULTS = dict(bt.Order.params._getitems())
_TRAILING = (bt.Order.StopTrail, bt.Order.StopTrailLimit)
_new = object.__new__


def _make(cls: Any, /, **given: Any) -> Any:
    """An order with its own copy of its params, which it would find only after a failed look-up."""
    order, params = _new(cls), _new(cls.params)
    order.__dict__ = values = _DEFAULTS | given
    params.__dict__.update(values, _copies=[weakref.ref(order)])
    values["params"] = values["p"] = params
    is_local = values["data"]._tz is None
    if is_local and values["valid"] is None and values["exectype"] not in _TRAILING:
        _set_up(values, is_buy=cls is bt.BuyOrder)
    else:
        order.__init__()
    return order


def _set_up(order: dict[str, Any], *, is_buy: bool) -> None:
    """What `__init__` does for an order that neither trails nor expires, with no time zone."""
    feed, price, limit = order["data"], order["price"], order["pricelimit"]
    size = order["size"] if is_buy else -order["size"]
    close, date = feed.close[0], feed.datetime[0]
    price = price if price or limit else close
    trail = order["trailamount"], order["trailpercent"]
    order.update(
        ref=next(bt.Order.refbasis),
        broker=None,
        info=AutoOrderedDict(),
        comminfo=None,
        triggered=False,
        _active=order["parent"] is None,
        status=bt.Order.Created,
        _plimit=limit,
        exectype=bt.Order.Market if order["exectype"] is None else order["exectype"],
        size=size,
        created=OrderData(date, size, price, limit, 0, close, *trail),
        _limitoffset=0.0,
        executed=OrderData(remsize=size),
        position=0,
        dteos=_session_end(date, feed.p.sessionend),
    )


@functools.lru_cache(maxsize=DATES_REMEMBERED)
def _session_end(date: float, end: datetime.time) -> Any:
    moment = bt.num2date(date)
    last = moment.replace(
        hour=end.hour, minute=end.minute, second=end.second, microsecond=end.microsecond
    )
    return bt.date2num(last + datetime.timedelta(days=last < moment))


def _set_param(params: Any, name: str, value: Any) -> None:
    """A change to `order.p` shows on the order, unless that was given another value."""
    own = vars(params)
    for copy in own.get("_copies", ()):
        if name in _DEFAULTS and (order := copy()) and vars(order)[name] is own[name]:
            vars(order)[name] = value
    own[name] = value


def _copy(self: Any) -> Any:
    twin = _new(type(self))
    twin.__dict__ = self.__dict__.copy()
    return twin


def _clone(self: Any) -> Any:
    executed = self.executed
    executed.p1, executed.p2 = executed.p2, len(executed.exbits)
    twin, twin_executed = _new(type(self)), _new(type(executed))
    twin_executed.__dict__ = executed.__dict__.copy()
    twin.__dict__ = values = self.__dict__.copy()
    values["executed"] = twin_executed
    values["p"].__dict__.get("_copies", []).append(weakref.ref(twin))
    return twin


def _get_notification(self: Any) -> Any:
    return self.notifs.popleft() if self.notifs else None


def _position_of_first_feed(self: Any) -> Any:
    return self.broker.getposition(self.datas[0])


def _alive(self: Any) -> bool:
    return self.status in _ALIVE


_ALIVE = (bt.Order.Created, bt.Order.Submitted, bt.Order.Partial, bt.Order.Accepted)

REPLACEMENTS: list[tuple[Any, str, Any]] = [
    *((cls.params, "__setattr__", _set_param) for cls in (bt.BuyOrder, bt.SellOrder)),
    (bbroker.BackBroker, "get_notification", _get_notification),
    (bt.Strategy, "position", property(_position_of_first_feed)),
    (bbroker, "BuyOrder", functools.partial(_make, bt.BuyOrder)),
    (bbroker, "SellOrder", functools.partial(_make, bt.SellOrder)),
    (bt.OrderBase, "clone", _clone),
    (bt.OrderBase, "alive", _alive),
    (bt.metabase.ItemCollection, "__iter__", lambda self: iter(self._items)),
    (bt.Trade, "__copy__", _copy),
]
