"""The result of a stress test."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from bs_feed.errors import InputError, warn
from bs_feed.harness.analysis import cases, sweeps, tables
from bs_feed.harness.analysis.cautions import cautions, doubts
from bs_feed.harness.analysis.findings import findings
from bs_feed.harness.analysis.requirements import Requirement, parse_requirements
from bs_feed.harness.analysis.verdicts import Verdict, judge
from bs_feed.harness.errors import RequirementError
from bs_feed.harness.replaying import Replay, play
from bs_feed.harness.runs.folder import MANIFEST, WORST, RunFolder
from bs_feed.harness.runs.plain import jsonable, write_csv
from bs_feed.harness.runs.settings import Settings, replay_line
from bs_feed.harness.runs.tally import Tally
from bs_feed.harness.workers.messages import Parcel, Task
from bs_feed.market.checks import suggest, whole
from bs_feed.market.files import PathLike, write_text

_MOST_LISTED = 20


class Result:
    """How a strategy fared. `stress` and `load_run` make it.

    Attributes:
        settings: What was run.
        finished: False for a saved run that was cut short; it then passes nothing.
        verdicts: Each of the run's requirements in each scenario and set of parameters.
        worst: Each scenario's worst path, with the line that replays it.
        failures: The backtests that failed, grouped by how, the commonest first.
    """

    def __init__(
        self,
        tally: Tally,
        *,
        requirements: Sequence[Requirement],
        notes: Sequence[str],
        excerpts: list[dict[str, Any]],
        parcel: Parcel | None = None,
        finished: bool = True,
    ) -> None:
        self._tally, self._notes, self._parcel = tally, list(notes), parcel
        self.settings: Settings = tally.settings
        self.finished = finished
        self.verdicts: list[Verdict] = judge(tally, requirements, finished=finished)
        self.worst: dict[str, cases.WorstPath] = cases.worst_paths(tally, excerpts)
        self.failures: list[cases.Failure] = cases.failures(tally)

    @property
    def seed(self) -> int:
        return self.settings.seed

    @property
    def passed(self) -> bool:
        """Whether every backtest ran to its end and every requirement holds."""
        return self.finished and not self.failures and all(v.passed for v in self.verdicts)

    @cached_property
    def paths(self) -> pd.DataFrame:
        """A row for each backtest: scenario, path, status, every metric, and a failure's cause.

        With a grid it also has `variant` and a `param_NAME` for each swept parameter.
        """
        return self._tally.table()

    @cached_property
    def findings(self) -> list[str]:
        """What the run found, in plain words, the gravest first."""
        return findings(self._tally, self.verdicts)

    @cached_property
    def warnings(self) -> list[str]:
        """Why the figures may mislead. `stress` also issues each as a `BsFeedWarning`."""
        return [*self._notes, *cautions(self._tally), *doubts(self.verdicts)]

    @cached_property
    def fans(self) -> dict[tuple[str, str], pd.DataFrame]:
        """By scenario and variant: what 1 has become, as p5, p25, p50, p75 and p95 by bar.

        They are drawn from the first 200 paths, at 101 bars or fewer.
        """
        fans = {(c.scenario, c.label): c.fan(self.settings.bars) for c in self._tally.cells()}
        return {key: fan for key, fan in fans.items() if fan is not None}

    def summary(self) -> pd.DataFrame:
        """A row for each scenario, and variant if any: counts, ruin and four chief metrics."""
        return tables.summary(self._tally)

    def statistics(self) -> pd.DataFrame:
        """Every metric's p5, p50, p95 and worst, and the probability of `ruined`.

        The columns are scenario, variant, metric, statistic, value, `low` and `high` (the 95%
        interval), and `defined`: the number of paths that have a value.
        """
        return tables.statistics(self._tally)

    def stability(self) -> pd.DataFrame:
        """A row for each variant of a grid, beside the worst among it and its neighbours.

        `cagr` is the baseline's median. `max_drawdown` (its p95) and `ruin` are the highest in
        any scenario. docs/stress.md defines `stable`.
        """
        return sweeps.stability(self._tally, self.verdicts)

    def require(self, *requirements: str) -> list[Verdict]:
        """Raise `RequirementError`, an `AssertionError`, unless all of `requirements` hold.

        One that holds on too few paths to be sure gives a warning.
        """
        __tracebackhide__ = True
        parsed = parse_requirements(requirements, self.settings.scenarios)
        if not parsed:
            raise InputError('require needs a requirement, such as "ruin<=1%".')
        verdicts = judge(self._tally, parsed, finished=self.finished)
        self._enforce(verdicts)
        for doubt in doubts(verdicts):
            warn(doubt)
        return verdicts

    def replay_line(self, *, scenario: str, path: int, variant: str = "") -> str:
        """The command that reproduces a backtest, or the Python call if no command would."""
        return replay_line(self.settings, *self._task(scenario, path, variant)[:3])

    def replay(self, *, scenario: str, path: int, variant: str = "") -> Replay:
        """Run one backtest again, with the strategy as it was and its output shown."""
        task = self._task(scenario, path, variant)
        if self._parcel is None:
            raise InputError(
                "A saved run holds no code, so it cannot replay a path. Use the command from "
                "replay_line, or repeat the stress call with the same out= and replay on that."
            )
        return play(self._parcel, task, self.settings)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the single paths and the charts' data, as strict JSON can hold it."""
        fields = ("scenario", "variant", "path", "metrics", "replay")
        swept = len(self.settings.variants) > 1
        data = {
            "passed": self.passed,
            "finished": self.finished,
            "settings": self.settings,
            "findings": self.findings,
            "warnings": self.warnings,
            "verdicts": self.verdicts,
            "summary": self.summary().reset_index(),
            "statistics": self.statistics(),
            "stability": self.stability().reset_index() if swept else [],
            "worst": [{name: getattr(x, name) for name in fields} for x in self.worst.values()],
            "failures": self.failures,
        }
        return dict(jsonable(data))

    def to_csv(self, path: PathLike) -> None:
        """Write `paths`. Text that a spreadsheet would run as a formula stays text."""
        write_csv(self.paths, path)

    def to_html(self, path: PathLike) -> None:
        """Write the report: one page that needs no other file and no network."""
        from bs_feed.report.stress_page import render

        write_text(path, render(self))

    def _repr_html_(self) -> str:
        from bs_feed.report.stress_page import render_fragment

        return str(render_fragment(self))

    def __str__(self) -> str:
        from bs_feed.report.terminal import result_text

        return str(result_text(self))

    def __repr__(self) -> str:
        settings = self.settings
        return (
            f"<Result of {settings.strategy!r}: {settings.backtests:,} backtests, seed "
            f"{settings.seed}, {'passed' if self.passed else 'not passed'}>"
        )

    def _enforce(self, verdicts: Sequence[Verdict]) -> None:
        __tracebackhide__ = True
        broken = [verdict for verdict in verdicts if not verdict.passed]
        # A path that failed in a scenario that no requirement names must not go unseen either.
        if not broken and not (verdicts and self.failures):
            return
        lines = [str(verdict) for verdict in broken[:_MOST_LISTED]]
        if len(broken) > _MOST_LISTED:
            lines.append(f"... and {len(broken) - _MOST_LISTED} more.")
        for failure in self.failures[:1]:
            lines += [f"{failure.count:,} backtests failed: {failure.cause}", failure.replay]
        if broken and not self.failures:
            worst = self.worst[broken[0].scenario]
            lines += [f"The worst path in {worst.scenario}:", worst.replay]
        error = RequirementError("\n".join(lines))
        error.result = self
        raise error

    def _task(self, scenario: str, path: int, variant: str) -> Task:
        settings = self.settings
        labels = [one.label for one in settings.variants]
        if scenario not in settings.scenarios:
            mend = suggest(str(scenario), settings.scenarios)
            raise InputError(f"This run has no scenario {scenario!r}. {mend}")
        if variant not in labels:
            mend = suggest(str(variant), labels) if labels[0] else "It has no grid: leave it out."
            raise InputError(f"This run has no variant {variant!r}. {mend}")
        return Task(scenario, labels.index(variant), whole("path", path), settings.warm_up)


def load_run(folder: PathLike) -> Result:
    """The result that `stress(out=folder)` saved. Loading runs none of the user's code.

    Of an unfinished run it gives the paths that every scenario has reached, and says so.
    """
    saved = RunFolder(folder)
    manifest = saved.read_manifest()
    if manifest is None:
        raise InputError(
            f"{str(saved.path)!r} holds no saved run: there is no {MANIFEST} in it. Give the "
            "folder that was passed as out (--out)."
        )
    settings, notes = saved.with_own_market(manifest.settings), manifest.notes
    tally = saved.read_rows(settings)
    paths = tally.complete_paths()
    if paths < settings.paths:
        state = f"The run is unfinished: {tally.count:,} of {settings.backtests:,} backtests."
        mend = "Repeat the command that started it, and it goes on from there."
        if not paths:
            raise InputError(f"{state} That is too few to report on. {mend}")
        notes = [f"{state} These figures are from paths 0 to {paths - 1:,}. {mend}", *notes]
        tally = saved.read_rows(dataclasses.replace(settings, paths=paths))
    requirements = parse_requirements(manifest.require, settings.scenarios)
    excerpts = saved.read_worst() or []
    with saved.reading(WORST):
        return Result(
            tally,
            requirements=requirements,
            notes=notes,
            excerpts=excerpts,
            finished=paths == settings.paths,
        )
