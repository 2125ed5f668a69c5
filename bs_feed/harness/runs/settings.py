"""What a run was, as plain data, and the line that plays one of its paths again."""

import shlex
from dataclasses import dataclass

from bs_feed.harness import defaults
from bs_feed.harness.runs.params import Variant


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `stress`, resolved. Users' text in them is not escaped.

    Attributes:
        strategy: The class's name.
        market: A short name for the market.
        assets: The feeds' names; a lone market's is "".
        unit_price: The dearest asset's starting price.
        parameters: The plain values that no grid sweeps, the class's defaults included.
        edge: Whether the market holds autocorrelation or mean reversion.
        scenarios: Each scenario's name and description, in order.
        own_scenarios: The names of those that are the user's.
        warm_up: The bars after which events land.
        strategy_argument: What gives the strategy on a command line, or None if nothing does.
        market_argument: Likewise; "" for the default.
        setup_argument: Likewise; "" for no set-up.
        interval_argument: The interval that the market was rescaled to; "" if it was not.
    """

    strategy: str
    market: str
    assets: list[str]
    interval: str
    bars_per_year: float
    unit_price: float
    parameters: dict[str, str]
    edge: bool
    scenarios: dict[str, str]
    own_scenarios: list[str]
    variants: list[Variant]
    paths: int
    bars: int
    seed: int
    cash: float
    commission: float
    slippage: float
    size: float | None
    ruin: float
    warm_up: int
    timeout: float
    strategy_argument: str | None
    market_argument: str | None
    setup_argument: str | None
    interval_argument: str

    @property
    def backtests(self) -> int:
        return len(self.scenarios) * len(self.variants) * self.paths


def default_timeout(bars: int, assets: int) -> float:
    """Seconds for one backtest: a minute, and more for a long or a wide one."""
    return max(60.0, bars * assets / 100)


def replay_line(settings: Settings, scenario: str, variant: int, path: int) -> str:
    """A shell command that reproduces a path exactly, or else the Python call that does."""
    if command := replay_command(settings, scenario, variant, path):
        return command
    label = settings.variants[variant].label
    chosen = f", variant={label!r}" if label else ""
    return f"result.replay(scenario={scenario!r}, path={path}{chosen})"


def replay_command(settings: Settings, scenario: str, variant: int, path: int) -> str | None:
    strategy, params = settings.strategy_argument, settings.variants[variant].arguments
    if (
        strategy is None
        or params is None
        or None in (settings.market_argument, settings.setup_argument)
        or scenario in settings.own_scenarios
    ):
        return None
    timeout = default_timeout(settings.bars, len(settings.assets))
    # Each flag with its value, and the value that goes without saying.
    flags = [
        ("market", settings.market_argument, ""),
        ("interval", settings.interval_argument, ""),
        *(("param", text, None) for text in params),
        ("scenario", scenario, None),
        ("seed", settings.seed, None),
        ("path", path, None),
        ("bars", settings.bars, defaults.BARS),
        # Given, not found again: a grid's events wait for its slowest member.
        ("warm-up", settings.warm_up, None),
        ("cash", settings.cash, defaults.CASH),
        ("commission", settings.commission, 0),
        ("slippage", settings.slippage, 0),
        ("size", settings.size, None),
        ("ruin", settings.ruin, defaults.RUIN),
        ("setup", settings.setup_argument, ""),
        ("timeout", settings.timeout, timeout),
    ]
    words = ["bs-feed", "replay", f"./{strategy}" if strategy.startswith("-") else strategy]
    for flag, value, usual in flags:
        if value != usual:
            text = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
            words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    # A control character would act on the terminal, and would not survive being copied.
    return shlex.join(words) if all(word.isprintable() for word in words) else None
