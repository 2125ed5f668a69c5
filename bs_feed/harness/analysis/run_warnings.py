"""Signs that a run's figures say less than they seem to."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bs_feed.backtest.metrics import ANNUALISED
from bs_feed.backtest.strategy.script_filter import WHOLE_SCRIPT
from bs_feed.core.formatting import duration, percent
from bs_feed.core.messages import Message, as_message, option
from bs_feed.harness.analysis.requirements import Requirement
from bs_feed.harness.analysis.verdicts import Verdict
from bs_feed.harness.runs.result_store import ResultStore
from bs_feed.harness.runs.settings import Settings
from bs_feed.schedule.interval import parse_interval

UNKNOWN_WARM_UP = Message(
    "unknown_warm_up",
    "The strategy failed while its warm-up was measured, so events may come before it trades. "
    "Give the number of bars with {--warm-up}.",
)
UNREPEATABLE = Message(
    "unrepeatable",
    "A path gave another result when it was run again, so replay lines will not reproduce these "
    "figures. The strategy may loop over a set of feeds or orders, whose order changes: use a "
    "list. Or it reads the clock, a file, or a random generator without a seed: use random or "
    "numpy.random, which are seeded for each path.",
)
_OUTSIDE_THE_CLASS = Message(
    "hint",
    " Signals and feeds that are added outside the class are missing. {how}",
    how=WHOLE_SCRIPT,
)
_TINY_EXPOSURE = 0.02
_MANY_REJECTIONS = 0.1
_COSTLY_UNIT, _STEEP_COST = 0.05, 0.05


def run_warnings(store: ResultStore, *, class_only: bool = False) -> list[str]:
    """`class_only` says that the strategy's file has a set-up of its own, which was not used."""
    return [
        *_failures(store),
        *_exposure(store, class_only),
        *_rejections(store),
        *_units(store),
        *store.warnings(),
    ]


def _failures(store: ResultStore) -> Iterator[Message]:
    if faults := [fault for _, fault in store.faults()]:
        yield Message(
            "paths_failed",
            "{failed:,} of {backtests:,} backtests failed, and so does any requirement on them. "
            "The first: {cause}",
            failed=len(faults),
            backtests=store.settings.backtests,
            cause=faults[0].cause,
        )


def _exposure(store: ResultStore, class_only: bool) -> Iterator[Message]:
    settings = store.settings
    cells = list(store.cells())
    idle, tiny = [], []
    for number, variant in enumerate(settings.variants):
        own = cells[number :: len(settings.variants)]
        exposure = np.concatenate([cell.metric("exposure") for cell in own])
        exposure = exposure[~np.isnan(exposure)]
        if len(exposure) and not exposure.any():
            idle.append(variant.label)
        elif len(exposure) and (typical := float(np.median(exposure))) < _TINY_EXPOSURE:
            tiny.append((variant.label, typical))
    if idle:
        yield Message(
            "never_invested",
            "The strategy never held a position{under}, so these figures say nothing of its risk. "
            "Replay a path to see what it does. The bars are {interval}.{hint}",
            hint=_OUTSIDE_THE_CLASS if settings.script_arguments is None else "",
            under=_under(idle),
            interval=settings.interval,
        )
    if tiny:
        yield Message(
            "barely_invested",
            "On a typical path only {share} of the account is invested on average{under}, so the "
            "strategy may look safer than it is. {hint}",
            share=percent(tiny[0][1]),
            under=_under([label for label, _ in tiny]),
            hint=WHOLE_SCRIPT if class_only else size_hint(settings.size),
        )


def size_hint(size: float | None) -> Message:
    if size is None:
        template = (
            "If it leaves its orders at backtrader's default of one share, pass {--size:95} to "
            "put 95% of the account into each."
        )
    elif size <= 1:
        template = "{--size} is a percentage: did you mean {meant:g}?"
    else:
        template = "{--size} applies only to orders that have no size or sizer of their own."
    return Message("size_hint", template, meant=100 * (size or 0))


def leverage_hint(size: float | None) -> str:
    if size is None or size <= 100:
        return ""
    return Message(
        "needs_leverage",
        " {--size:{size:g}} buys more than the account is worth, which needs leverage. Allow it "
        "with cerebro.broker.setcommission(leverage={needed}), in the script or in {--setup}.",
        size=size,
        needed=math.floor(size / 100) + 1,
    )


def _rejections(store: ResultStore) -> Iterator[Message]:
    cells = [cell for cell in store.cells() if cell.ok.any()]
    shares = [float(np.mean(cell.metric("rejected_orders") > 0)) for cell in cells]
    # A stress is meant to cause some; on the plain market they point to a fault in the sizing.
    plain = [i for i, cell in enumerate(cells) if cell.scenario == "baseline"] or range(len(cells))
    most = max(plain, key=shares.__getitem__, default=None)
    if most is not None and shares[most] >= _MANY_REJECTIONS:
        yield Message(
            "orders_rejected",
            "The broker rejected orders on {share:.0%} of the paths in {scenario}, most often for "
            "lack of cash, so the strategy did not trade as written. Leave some cash spare for a "
            "higher open.{leverage}",
            leverage=leverage_hint(store.settings.size),
            share=shares[most],
            scenario=cells[most].name,
        )


def _units(store: ResultStore) -> Iterator[Message]:
    settings = store.settings
    traded = any(cell.metric("exposure").any() for cell in store.cells())
    # A script that trades at such prices has dealt with them.
    is_used_to_it = settings.script_arguments is not None and traded
    if not is_used_to_it and settings.unit_price > _COSTLY_UNIT * settings.cash:
        yield Message(
            "costly_unit",
            "One unit costs {price:,.0f} against cash of {cash:,.0f}. Orders that are rounded to "
            "whole units, as order_target_percent's are, will be far off or skipped, which hides "
            "risk. If the strategy has any, raise {--cash}.",
            price=settings.unit_price,
            cash=settings.cash,
        )
    for name in ("commission", "slippage"):
        if (cost := getattr(settings, name)) >= _STEEP_COST:
            template = "{name} is {cost} of each fill. It is a fraction: 0.001 is 0.1%."
            yield Message("steep_cost", template, name=option(name), cost=percent(cost))
    years = settings.bars / settings.bars_per_year
    if settings.is_short() and parse_interval(settings.interval).intraday:
        yield Message(
            "short_paths",
            "Each path covers only {span}, so long events are shortened to fit, and yearly "
            "figures would mean nothing. For a year, give {--years:1}, which is {year:,.0f} bars.",
            span=duration(years),
            year=settings.bars_per_year,
        )


def inconclusive_warnings(verdicts: Sequence[Verdict]) -> Iterator[Message]:
    """One for each requirement that holds, but on too few paths to be sure."""
    broken = {verdict.requirement for verdict in verdicts if not verdict.passed}
    doubtful = [v for v in verdicts if not v.sure and v.requirement not in broken]
    for text in dict.fromkeys(verdict.requirement for verdict in doubtful):
        yield as_message(next(v for v in doubtful if v.requirement == text), "inconclusive")


def annualised_warnings(
    settings: Settings, requirements: Sequence[Requirement]
) -> Iterator[Message]:
    for one in requirements:
        if one.metric in ANNUALISED and settings.is_short(one.scenario or ""):
            yield Message(
                "too_short_to_annualise",
                "{requirement} is about a yearly figure, which under three months of bars cannot "
                "show. Require total_return in its place, or give {--years:1}.",
                requirement=one.text,
            )


def _under(labels: list[str]) -> str:
    others = f" and {len(labels) - 1} other sets" if len(labels) > 1 else ""
    return f" with {labels[0]}{others}" if labels[0] else ""
