"""Whether an object still behaves as backtrader wrote it."""

from collections.abc import Iterable


def overrides(obj: object, stock: type, methods: Iterable[str]) -> bool:
    """Whether `obj`, or its class, has replaced any of these methods of `stock`."""
    return any(
        name in vars(obj) or getattr(type(obj), name, None) is not getattr(stock, name)
        for name in methods
    )
