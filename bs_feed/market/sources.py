"""Whatever stands for a market, as a `Market` or a `Universe`."""

import os
from pathlib import Path
from typing import Any

from bs_feed.errors import InputError, InputTypeError
from bs_feed.market import storage
from bs_feed.market.checks import suggest
from bs_feed.market.files import PathLike
from bs_feed.market.market import Market
from bs_feed.market.path import MarketPath
from bs_feed.market.universe import Universe

MarketLike = Market | Universe | PathLike | None


def resolve(market: MarketLike, **changes: Any) -> Market | Universe:
    """The default market, the given one, a preset or a saved market, with any field changed."""
    if market is None:
        return Market(**changes)
    if isinstance(market, str | os.PathLike):
        presets = storage.preset_names()
        if market in presets:
            market = storage.load_preset(str(market))
        elif Path(market).expanduser().exists() or Path(market).suffix:
            market = storage.load(market)
        else:
            raise InputError(
                f"market={str(market)!r} is neither a preset nor a file. "
                + suggest(str(market), presets)
            )
    if not isinstance(market, Market | Universe):
        raise InputTypeError(
            f"market must be a Market, a preset's name or a saved market's path, not a "
            f"{type(market).__name__}. To use real prices, pass bs_feed.fit(prices)."
        )
    return market.replace(**changes) if changes else market


def open_path(source: Market | Universe, seed: int | None, path: int) -> MarketPath:
    """One endless path, whose `take(n)` gives the next bars by asset; a lone market's is ""."""
    return source._open(seed, path)


def markets_of(source: Market | Universe) -> dict[str, Market]:
    return dict(source.markets) if isinstance(source, Universe) else {"": source}


def lead_market(source: Market | Universe) -> Market:
    """The market that events are sized for. Its timetable and start are those of all."""
    return source._lead_market if isinstance(source, Universe) else source
