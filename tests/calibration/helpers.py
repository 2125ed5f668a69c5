from functools import cache

from arch.data import nasdaq, sp500


@cache
def real_prices(name):
    """About 5,000 daily bars, 1999 to 2018, with Yahoo's columns."""
    return {"sp500": sp500, "nasdaq": nasdaq}[name].load()
