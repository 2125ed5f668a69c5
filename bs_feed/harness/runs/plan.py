"""A run's arguments, checked and resolved before any worker starts."""

import functools
import inspect
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from bs_feed.errors import BsFeedWarning, InputError, InputTypeError
from bs_feed.harness.backtest import Account
from bs_feed.harness.runs.markets import NamedMarket, open_market, storable
from bs_feed.harness.runs.params import Variant, expand
from bs_feed.harness.runs.settings import Settings, default_timeout
from bs_feed.harness.scenarios.suite import Scenarios, choose
from bs_feed.harness.strategy import LoadedStrategy, check_params, load_callable, load_strategy
from bs_feed.harness.workers.job import Job
from bs_feed.market.checks import known_keywords, number, whole
from bs_feed.market.path import MOST_BARS
from bs_feed.market.randomness import resolve_seed
from bs_feed.market.sources import lead_market, markets_of, open_path

StrategyLike = type | str | os.PathLike[str]
Setup = Callable[[Any], object] | str | None
Params = Mapping[str, Any] | None
Grid = Mapping[str, Sequence[Any]] | None

_P = ParamSpec("_P")
_R = TypeVar("_R")
_MOST_BACKTESTS = 10_000_000
_LONGEST_TIMEOUT = 1e6
_LONGEST_PARAMETER = 60
_BLOCK = 4096


@dataclass(frozen=True, kw_only=True)
class Subject:
    """What is under test: a strategy, its sets of parameters, and its account."""

    strategy: LoadedStrategy
    params: tuple[dict[str, Any], ...]
    variants: list[Variant]
    account: Account
    setup_argument: str | None

    def fixed_parameters(self) -> dict[str, str]:
        """What a reader needs to tell that these are not the values in their own script."""
        declared: Any = self.strategy.cls
        values = {**declared.params._getpairs(), **self.params[0]}
        swept = self.variants[0].swept if len(self.variants) > 1 else {}
        return {
            name: str(value)
            for name, value in values.items()
            if name not in swept
            and (name in self.params[0] or not name.startswith("_"))
            and isinstance(value, str | int | float | tuple | list | None)
            and len(str(value)) <= _LONGEST_PARAMETER
        }


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A subject on a market. `warm_up` is None until it is given or found."""

    subject: Subject
    market: NamedMarket
    scenarios: list[str]
    job: Job
    warm_up: int | None
    timeout: float

    def market_warnings(self) -> list[str]:
        """What the market warns of on its first path. In a worker, that goes unheard."""
        job = self.job
        if not storable(job.market):  # a hook of the user's runs in workers alone
            return []
        with warnings.catch_warnings(record=True, action="always") as caught:
            path = open_path(job.market, job.seed, 0)
            for first in range(0, job.bars, _BLOCK):
                path.take(min(_BLOCK, job.bars - first))
        return list(dict.fromkeys(str(x.message) for x in caught if x.category is BsFeedWarning))

    def settings(self, *, paths: int, warm_up: int, scenarios: Sequence[str] = ()) -> Settings:
        job, account = self.job, self.subject.account
        assets = markets_of(job.market)
        names = scenarios or self.scenarios
        return Settings(
            strategy=self.subject.strategy.name,
            market=self.market.name,
            assets=list(assets),
            interval=lead_market(job.market).interval,
            bars_per_year=job.market.bars_per_year,
            unit_price=max(one.start_price for one in assets.values()),
            parameters=self.subject.fixed_parameters(),
            edge=any(one.autocorrelation or one.half_life for one in assets.values()),
            scenarios={name: job.stage(name, warm_up).description for name in names},
            own_scenarios=list(job.own_scenarios),
            variants=self.subject.variants,
            paths=paths,
            bars=job.bars,
            seed=job.seed,
            cash=account.cash,
            commission=account.commission,
            slippage=account.slippage,
            size=account.size,
            ruin=account.ruin,
            warm_up=warm_up,
            timeout=self.timeout,
            strategy_argument=self.subject.strategy.spec,
            market_argument=self.market.argument,
            setup_argument=self.subject.setup_argument,
            interval_argument=self.market.interval,
        )


def with_suggestions(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Answer an unknown keyword, which is often a strategy's own parameter, with the mend."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: _P.args, **keywords: _P.kwargs) -> _R:
        __tracebackhide__ = True
        try:
            known_keywords(function.__name__, keywords, names)
        except InputTypeError as error:
            raise InputTypeError(f"{error} The strategy's own parameters go in params.") from None
        return function(*args, **keywords)

    return checked


def make_subject(
    strategy: StrategyLike, params: Params, grid: Grid, setup: Setup, **money: Any
) -> Subject:
    variants = expand(params, grid)
    loaded = load_strategy(strategy)
    check_params(loaded.cls, variants[0][0])
    return Subject(
        strategy=loaded,
        params=tuple(values for values, _ in variants),
        variants=[variant for _, variant in variants],
        account=Account(setup=load_callable(setup) if isinstance(setup, str) else setup, **money),
        setup_argument=setup if isinstance(setup, str) else None if setup else "",
    )


def make_plan(
    subject: Subject,
    *,
    market: Any,
    scenarios: Scenarios,
    bars: int,
    seed: int | None,
    warm_up: int | None,
    timeout: float | None,
    interval: str | None = None,
) -> Plan:
    bars, seed = whole("bars", bars, least=2), resolve_seed(seed)
    if warm_up is not None:
        warm_up = whole("warm_up", warm_up, hint="Leave it out to have it found.")
    if timeout is not None:
        hint = "It is in seconds, for one backtest."
        timeout = number("timeout", timeout, above=0, most=_LONGEST_TIMEOUT, hint=hint)
    named = open_market(market, subject.strategy.default_market).at_interval(interval)
    assets = len(markets_of(named.source))
    if bars * assets > MOST_BARS:
        raise InputError(
            f"bars={bars:,} is too many for one backtest: the most is {MOST_BARS // assets:,}. "
            "Use more paths instead, or an endless feed."
        )
    names, own = choose(scenarios, named.source)
    job = Job(
        strategy=subject.strategy.cls,
        variants=subject.params,
        account=subject.account,
        market=named.source,
        own_scenarios=own,
        bars=bars,
        seed=seed,
    )
    for name in names:  # so that a scenario's own faults show now
        job.stage(name, warm_up or 0)
    return Plan(
        subject=subject,
        market=named,
        scenarios=names,
        job=job,
        warm_up=warm_up,
        timeout=timeout or default_timeout(bars, assets),
    )


def check_paths(paths: int, backtests_a_path: int = 1) -> int:
    paths = whole("paths", paths, least=1)
    if paths * backtests_a_path > _MOST_BACKTESTS:
        raise InputError(
            f"paths={paths:,} makes {paths * backtests_a_path:,} backtests; the most for one run "
            f"is {_MOST_BACKTESTS:,}. Use fewer paths, scenarios or parameter sets."
        )
    return paths
