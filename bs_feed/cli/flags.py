"""The flags that several commands share. Each is named as its Python argument is."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer


def flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def _fraction(text: str) -> Any:
    def parse(given: object) -> float:
        written = str(given).strip()
        try:
            return float(f"{written[:-1]}e-2" if written.endswith("%") else written)
        except ValueError:
            raise typer.BadParameter(
                f"{written!r} is no fraction, such as 0.001 or 0.1%."
            ) from None

    return typer.Option(metavar="FRACTION", help=text, parser=parse)


def given_for(function: Callable[..., Any], context: typer.Context) -> dict[str, Any]:
    """The flags with a value that are keyword arguments of `function`."""
    parameters = inspect.signature(function).parameters.values()
    names = [one.name for one in parameters if one.kind is one.KEYWORD_ONLY]
    return {name: context.params[name] for name in names if context.params.get(name) is not None}


Strategy = Annotated[
    str,
    typer.Argument(
        metavar="STRATEGY",
        help="file.py, file.py:Class, module:Class, or a sample: buy_and_hold, sma_cross, "
        "rsi_reversion, breakout, vol_target, martingale or rebalance.",
    ),
]
Prices = Annotated[
    list[str],
    typer.Argument(
        metavar="PRICES...",
        help="A price file: CSV, xlsx or Parquet. Several files, or a table of several assets, "
        "give a universe.",
    ),
]

Market = Annotated[
    str | None,
    flag("MARKET", "A preset such as equity-index, a saved market, or a price file to fit."),
]
Interval = Annotated[str | None, flag("LENGTH", "Rescale the market to bars such as 5m or 1h.")]
Param = Annotated[
    list[str] | None, flag("NAME=VALUE", "A parameter of the strategy. May be repeated.")
]
ParamOrGrid = Annotated[
    list[str] | None,
    flag("NAME=VALUE", "A parameter of the strategy, or a sweep: fast=5,10,20. May be repeated."),
]
REQUIRE = flag("RULE", 'Such as "ruin<=1%" or "max_drawdown.p95<=35%". May be repeated.')
Bars = Annotated[int, flag("N", "Bars in each path.")]
Seed = Annotated[int | None, flag("N", "Fixes the random numbers. By default one is drawn.")]
PathNumber = Annotated[int, flag("N", "Which of the seed's paths.")]
Cash = Annotated[float, flag("AMOUNT", "The starting cash.")]
Commission = Annotated[float, _fraction("Of each fill's value: 0.001, or 0.1%.")]
Slippage = Annotated[float, _fraction("Of each fill's price: 0.001, or 0.1%.")]
Size = Annotated[
    float | None,
    flag("PERCENT", "Of equity, in each order that has no size. backtrader buys one share."),
]
Ruin = Annotated[float, _fraction("The loss of starting cash that counts as ruin.")]
Setup = Annotated[
    str | None, flag("FILE:FUNCTION", "A function that receives each Cerebro before it runs.")
]
WarmUp = Annotated[
    int | None, flag("N", "Bars to keep free of events. By default, what the indicators need.")
]
Timeout = Annotated[
    float | None, flag("SECONDS", "For one backtest. By default 60, and more for a long one.")
]
Jobs = Annotated[int | None, flag("N", "Worker processes. By default one for each core.")]
Scheduler = Annotated[str | None, flag("ADDRESS", "A Dask scheduler to run on instead.")]
Progress = Annotated[
    bool | None,
    typer.Option("--progress/--no-progress", help="A progress bar. By default only on a terminal."),
]
Report = Annotated[str | None, flag("FILE", "Write one self-contained HTML page.")]
PathsCsv = Annotated[str | None, flag("FILE", "Write a row for each backtest.", "--csv")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]

Symbol = Annotated[str | None, flag("NAME", "The asset to take from a file of several.")]
Dayfirst = Annotated[
    bool | None,
    typer.Option("--dayfirst/--no-dayfirst", help="Whether 01/02/2024 is the first of February."),
]
Decimal = Annotated[str | None, flag("MARK", 'The decimal mark: "." or ",".')]
Columns = Annotated[
    str | None, flag("FIELDS", "In order, as date,-,close, or by name, as close=Last.")
]
Encoding = Annotated[str | None, flag("NAME", "The text encoding, such as cp1252.")]
Sheet = Annotated[str | None, flag("NAME", "A workbook's sheet.")]
Timezone = Annotated[
    str | None, flag("ZONE", "The market's zone, for stamps that are epochs or have an offset.")
]
