"""Finding the strategy or the function that a piece of text names."""

import hashlib
import importlib
import inspect
import runpy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import backtrader as bt


@dataclass(frozen=True, kw_only=True)
class LoadedStrategy:
    """A strategy class, and what the harness needs to know about it."""

    cls: type
    name: str
    spec: str | None
    fingerprint: str
    default_market: str | None


def load_strategy(spec: Any) -> LoadedStrategy:
    """Load a class, a sample's name, `file.py`, `file.py:Class` or `module:Class`."""
    if isinstance(spec, type):
        cls, text, source = spec, None, spec.__qualname__
    else:
        text = str(spec)
        place, _, name = text.partition(":")
        sample = Path(__file__).parents[3] / "strategies" / f"{place}.py"
        place = str(sample) if sample.exists() else place
        names = _names(place)
        found = [x for x in names.values() if inspect.isclass(x) and issubclass(x, bt.Strategy)]
        cls = names[name] if name else found[-1]
        source = Path(names["__file__"]).read_text()
    digest = hashlib.sha256(source.encode()).hexdigest()
    market = getattr(cls, "default_market", None)
    return LoadedStrategy(
        cls=cls, name=cls.__name__, spec=text, fingerprint=digest, default_market=market
    )


def load_callable(spec: str) -> Callable[..., Any]:
    """Load `file.py:function` or `module:function`."""
    place, _, name = spec.rpartition(":")
    function: Callable[..., Any] = _names(place)[name]
    return function


def _names(place: str) -> dict[str, Any]:
    if place.endswith(".py"):
        return runpy.run_path(place, run_name="builtins")
    return vars(importlib.import_module(place))
