"""The stress test: one strategy over many paths of many scenarios."""

import contextlib
from typing import Any

from bs_feed.errors import warn
from bs_feed.harness import defaults
from bs_feed.harness.analysis.cautions import UNKNOWN_WARM_UP, UNREPEATABLE
from bs_feed.harness.analysis.requirements import Requirements, parse_requirements
from bs_feed.harness.result import Result
from bs_feed.harness.runs.driving import fill, find_warm_up
from bs_feed.harness.runs.folder import RunFolder
from bs_feed.harness.runs.plan import (
    Grid,
    Params,
    Setup,
    StrategyLike,
    check_paths,
    make_plan,
    make_subject,
    with_suggestions,
)
from bs_feed.harness.runs.progress import ProgressLike, open_progress
from bs_feed.harness.runs.saving import saving_to
from bs_feed.harness.runs.tally import Tally
from bs_feed.harness.scenarios.suite import Scenarios
from bs_feed.harness.workers.pool import Placement, Pool, open_pool, wrap
from bs_feed.market.files import PathLike
from bs_feed.market.sources import MarketLike


@with_suggestions
def stress(
    strategy: StrategyLike,
    *,
    market: MarketLike = None,
    interval: str | None = None,
    params: Params = None,
    grid: Grid = None,
    scenarios: Scenarios = None,
    paths: int = defaults.PATHS,
    bars: int = defaults.BARS,
    seed: int | None = None,
    cash: float = defaults.CASH,
    commission: float = 0.0,
    slippage: float = 0.0,
    size: float | None = None,
    ruin: float = defaults.RUIN,
    setup: Setup = None,
    warm_up: int | None = None,
    require: Requirements = None,
    timeout: float | None = None,
    out: PathLike | None = None,
    jobs: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    progress: ProgressLike = None,
) -> Result:
    """Run a backtrader strategy over `paths` paths of each scenario. See docs/stress.md.

    Args:
        strategy: A class, a sample's name, "file.py", "file.py:Class" or "module:Class".
        market: A Market, a Universe, a preset's name, a saved market, or a price file to fit.
        interval: Rescale the market to bars of this length, such as "5m".
        params: The strategy's parameters.
        grid: A list of values for each parameter to sweep. Every combination gets the same paths.
        scenarios: Names and `Scenario` objects, or "a,b". The default is the whole suite.
        paths: For each scenario and set of parameters.
        bars: In each path.
        seed: Drawn if left out, or taken from the run in `out`.
        cash: The starting cash.
        commission: A fraction of each fill's value.
        slippage: A fraction of the price.
        size: The percent of equity in each order that is left to the default sizer.
        ruin: The loss, as a fraction of the starting cash, that counts as ruin.
        setup: A function that receives each Cerebro before it runs, or "file.py:function".
        warm_up: The bars to keep free of events. By default, those that the indicators need.
        require: Requirements such as "ruin<=1%".
        timeout: Seconds for one backtest; by default a minute, and more for very long ones.
        out: A folder in which results are saved as they arrive. The same call resumes there.
        jobs: Worker processes on this machine; by default one for each core.
        executor: A Dask client or a `concurrent.futures.Executor` to run on instead.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: True or False for a bar on standard error, or a function of (done, total).

    Raises:
        RequirementError: One of `require` fails. Its `result` is what would have been returned.
        StrategyError: The strategy fails alike on every path that is tried.
    """
    __tracebackhide__ = True
    placement = Placement(jobs=jobs, executor=executor, scheduler=scheduler)
    money = {"cash": cash, "commission": commission, "slippage": slippage}
    subject = make_subject(strategy, params, grid, setup, **money, size=size, ruin=ruin)
    folder = None if out is None else RunFolder(out)
    if seed is None and folder and (saved := folder.read_manifest()):
        seed = saved.settings.seed
    plan = make_plan(
        subject,
        market=market,
        interval=interval,
        scenarios=scenarios,
        bars=bars,
        seed=seed,
        warm_up=warm_up,
        timeout=timeout,
    )
    cells = len(plan.scenarios) * len(subject.variants)
    paths = check_paths(paths, cells)
    requirements = parse_requirements(require, plan.scenarios)
    parcel = wrap(plan.job, plan.timeout)
    with contextlib.ExitStack() as stack:
        saving = stack.enter_context(saving_to(folder, plan, paths)) if folder else None
        counter = stack.enter_context(open_progress(progress, "Backtests"))
        pool = stack.enter_context(open_pool(parcel, placement, cells * paths))
        if saving and saving.earlier:
            settings = plan.settings(paths=paths, warm_up=saving.earlier.settings.warm_up)
            notes = saving.earlier.notes
        else:
            found = find_warm_up(pool, plan)
            settings = plan.settings(paths=paths, warm_up=found or 0)
            notes = [UNKNOWN_WARM_UP] if found is None else []
        texts = [requirement.text for requirement in requirements]
        tally = saving.begin(pool, settings, texts, notes) if saving else Tally(settings)
        fill(pool, tally, counter, save=saving.append if saving else None)
        excerpts = _worst_excerpts(pool, tally)
        if len(excerpts) < len(tally.worst_tasks()) and UNREPEATABLE not in notes:
            notes = [*notes, UNREPEATABLE]
        if saving:
            saving.end(excerpts, notes)
    notes = [*notes, *plan.market_warnings()]
    result = Result(tally, requirements=requirements, notes=notes, excerpts=excerpts, parcel=parcel)
    for warning in result.warnings:
        warn(warning)
    result._enforce(result.verdicts)
    return result


def _worst_excerpts(pool: Pool, tally: Tally) -> list[dict[str, Any]]:
    """Run each scenario's worst path again for its chart. One that comes out otherwise has none."""
    tasks = [task._replace(purpose="excerpt") for task in tally.worst_tasks()]
    answers = {outcome.task: outcome.answer for outcome in pool.run(tasks)}
    return [
        {"scenario": task.scenario, "variant": task.variant, "path": task.path, **answer}
        for task in tasks
        if (answer := answers[task]) and tally.agrees(task, answer.pop("metrics"))
    ]
