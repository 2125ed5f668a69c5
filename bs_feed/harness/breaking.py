"""The search for the mildest stress at which a strategy fails a requirement."""

import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from bs_feed.errors import InputError, InputTypeError, warn
from bs_feed.harness import defaults
from bs_feed.harness.analysis.cautions import UNKNOWN_WARM_UP, cautions
from bs_feed.harness.analysis.requirements import Requirement, Requirements, parse_requirements
from bs_feed.harness.analysis.verdicts import Verdict, judge
from bs_feed.harness.runs.driving import fill, find_warm_up
from bs_feed.harness.runs.plain import jsonable
from bs_feed.harness.runs.plan import (
    Params,
    Plan,
    Setup,
    StrategyLike,
    check_paths,
    make_plan,
    make_subject,
    with_suggestions,
)
from bs_feed.harness.runs.progress import Progress, ProgressLike, open_progress
from bs_feed.harness.runs.settings import Settings, replay_command
from bs_feed.harness.runs.tally import Tally
from bs_feed.harness.scenarios.dials import DIALS
from bs_feed.harness.scenarios.stage import Base
from bs_feed.harness.workers.pool import Placement, Pool, open_pool, wrap
from bs_feed.market.checks import suggest
from bs_feed.market.sources import MarketLike

# The first look at a dial tries about this many of its levels, mildest first.
_FIRST_LOOKS = 3


@dataclass(frozen=True, kw_only=True)
class BreakPoint:
    """What turning one dial showed.

    Attributes:
        level: The mildest at which a requirement failed, and failed again on fresh paths.
            None if there is none.
        held: The harshest level below that at which all held; None if there is none.
        scenario: The name, such as "gap=0.12", under which `stress` runs `level`. Without a
            break it is the harshest level that was tried, as are `description` and `verdicts`.
        verdicts: On the fresh paths.
        replay: The line for the worst of those paths; "" without a break.
    """

    dial: str
    level: float | None
    held: float | None
    scenario: str
    description: str
    verdicts: list[Verdict]
    replay: str
    finding: str


@dataclass(frozen=True, kw_only=True, repr=False)
class BreakResult:
    """Where a strategy breaks.

    Attributes:
        baseline: The verdicts with no stress. If one fails, no dial is turned.
        points: For each dial.
        found: Whether anything made a requirement fail.
        findings: All this in plain words.
        warnings: As `Result.warnings`.
    """

    settings: Settings
    baseline: list[Verdict]
    points: dict[str, BreakPoint]
    found: bool
    findings: list[str]
    warnings: list[str]

    @property
    def seed(self) -> int:
        return self.settings.seed

    def to_dict(self) -> dict[str, Any]:
        return dict(jsonable(self))

    def __repr__(self) -> str:
        return "\n".join(self.findings)


@with_suggestions
def find_break(
    strategy: StrategyLike,
    *,
    require: Requirements,
    dials: str | Iterable[str] = defaults.DIALS,
    market: MarketLike = None,
    interval: str | None = None,
    params: Params = None,
    paths: int = defaults.BREAK_PATHS,
    bars: int = defaults.BARS,
    seed: int | None = None,
    cash: float = defaults.CASH,
    commission: float = 0.0,
    slippage: float = 0.0,
    size: float | None = None,
    ruin: float = defaults.RUIN,
    setup: Setup = None,
    warm_up: int | None = None,
    timeout: float | None = None,
    jobs: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    progress: ProgressLike = None,
) -> BreakResult:
    """Turn each of `dials` up until one of `require` fails, and confirm that on fresh paths.

    The dials are "gap", "volatility", "tails" and "costs". `paths` are run at each level that
    is tried. The other arguments are those of `stress`.
    """
    placement = Placement(jobs=jobs, executor=executor, scheduler=scheduler)
    requirements = parse_requirements(require, scenarios=())
    if not requirements:
        raise InputError('require must say what counts as broken, such as "ruin<=1%".')
    names, paths = _dial_names(dials), check_paths(paths)
    money = {"cash": cash, "commission": commission, "slippage": slippage}
    plan = make_plan(
        make_subject(strategy, params, None, setup, **money, size=size, ruin=ruin),
        market=market,
        interval=interval,
        scenarios="baseline",
        bars=bars,
        seed=seed,
        warm_up=warm_up,
        timeout=timeout,
    )
    with (
        open_progress(progress, "Backtests") as counter,
        open_pool(wrap(plan.job, plan.timeout), placement, 5 * paths * len(names)) as pool,
    ):
        found = find_warm_up(pool, plan)
        search = _Search(plan, requirements, paths, found or 0, pool, counter)
        result = search.run(names, [UNKNOWN_WARM_UP] if found is None else [])
    for warning in result.warnings:
        warn(warning)
    return result


@dataclass(frozen=True)
class _Trial:
    tally: Tally
    verdicts: list[Verdict]

    @property
    def broken(self) -> Verdict | None:
        return next((verdict for verdict in self.verdicts if not verdict.passed), None)

    @property
    def replay(self) -> str:
        """Of a path that failed, or else of the worst."""
        settings = self.tally.settings
        task = next((task for task, _ in self.tally.faults()), None) or self.tally.worst_tasks()[0]
        return replay_command(settings, task.scenario, 0, task.path) or (
            f"bs_feed.replay(..., scenario={task.scenario!r}, seed={settings.seed}, "
            f"path={task.path}, warm_up={settings.warm_up})"
        )


@dataclass(frozen=True)
class _Search:
    plan: Plan
    requirements: Sequence[Requirement]
    paths: int
    warm_up: int
    pool: Pool
    progress: Progress

    def run(self, dials: list[str], notes: list[str]) -> BreakResult:
        baseline = self._try("baseline")
        if broken := baseline.broken:
            points = {}
            findings = [
                f"{broken.requirement} fails with no stress at all. {broken.explanation}",
                f"To see it: {baseline.replay}",
            ]
        else:
            points = {name: self._turn(name) for name in dials}
            findings = [point.finding for point in points.values()]
        found = bool(broken) or any(point.level is not None for point in points.values())
        if not found:
            findings.insert(0, "No breaking point was found.")
        return BreakResult(
            settings=baseline.tally.settings,
            baseline=baseline.verdicts,
            points=points,
            found=found,
            findings=findings,
            warnings=[*notes, *cautions(baseline.tally)],
        )

    def _turn(self, dial: str) -> BreakPoint:
        job = self.plan.job
        base = Base(market=job.market, account=job.account, bars=job.bars, warm_up=self.warm_up)
        levels = list(DIALS[dial].ladder(base))
        names = [f"{dial}={level:g}" for level in levels]
        first, trial = self._first_failure(names)
        # A level that fails only on the paths that picked it out may have done so by chance.
        for lap, rung in enumerate(range(first, len(names)), 1):
            trial = self._try(names[rung], lap)
            if trial.broken and (rung == first or self._fails(names[rung])):
                held, mixed = levels[first - 1] if first else None, names[first:rung]
                return _point(dial, trial, levels[rung], held, mixed=mixed)
        return _point(dial, trial, None, levels[-1], doubtful=first < len(names))

    def _first_failure(self, names: list[str]) -> tuple[int, _Trial]:
        """The index of the mildest level that fails, or one past the end; and the last trial."""
        stride = -(-len(names) // _FIRST_LOOKS)
        start = 0
        for rung in reversed(range(len(names) - 1, -1, -stride)):
            trial = self._try(names[rung])
            if trial.broken:
                return bisect.bisect_left(names, True, start, rung, key=self._fails), trial
            start = rung + 1
        return len(names), trial

    def _fails(self, scenario: str) -> bool:
        return self._try(scenario).broken is not None

    def _try(self, scenario: str, lap: int = 0) -> _Trial:
        """Each `lap` has paths of its own."""
        settings = self.plan.settings(paths=self.paths, warm_up=self.warm_up, scenarios=[scenario])
        tally = Tally(settings, first_path=lap * self.paths)
        # Under a stress, failing on every path is a break like any other.
        fill(self.pool, tally, self.progress, give_up=scenario == "baseline")
        return _Trial(tally, judge(tally, self.requirements))


def _point(
    dial: str,
    trial: _Trial,
    level: float | None,
    held: float | None,
    *,
    doubtful: bool = False,
    mixed: Sequence[str] = (),
) -> BreakPoint:
    ((scenario, description),) = trial.tally.settings.scenarios.items()
    if level is not None and (broken := trial.broken):
        before = "no milder level that was tried held"
        if held is not None:
            before = f"it held at {dial}={held:g}"
        if mixed:
            before += f"; from {mixed[0]} on, it failed on some sets of paths"
        finding = (
            f"{broken.requirement} fails at {scenario} ({before}). {description} "
            f"On fresh paths: {broken.explanation}"
        )
    elif doubtful:
        held = None
        finding = (
            f"No sure break up to {scenario}: a requirement failed on some sets of paths and "
            "held on others. More paths would tell."
        )
    else:
        finding = f"No break up to {scenario}, the harshest level tried. {description}"
    return BreakPoint(
        dial=dial,
        level=level,
        held=held,
        scenario=scenario,
        description=description,
        verdicts=trial.verdicts,
        replay="" if level is None else trial.replay,
        finding=finding,
    )


def _dial_names(given: object) -> list[str]:
    listed = given.split(",") if isinstance(given, str) else given
    if not isinstance(listed, Iterable):
        raise InputTypeError(f"dials must list names, such as ['gap', 'costs'], not {given!r}.")
    names = list(dict.fromkeys(str(name).strip() for name in listed))
    for name in names or [""]:
        if name not in DIALS:
            raise InputError(f"There is no dial {name!r}. {suggest(name, DIALS)}")
    return names
