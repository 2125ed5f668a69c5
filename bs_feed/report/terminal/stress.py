"""A stress test in the terminal. The findings come last, where the eye is when it ends."""

from collections.abc import Sequence

from bs_feed.harness.analysis.cases import Failure
from bs_feed.harness.result import Result
from bs_feed.harness.runs.settings import Settings
from bs_feed.report import wording
from bs_feed.report.tables import stress, sweep
from bs_feed.report.tables.table import Table
from bs_feed.report.terminal.screen import Screen

_LAYOUT: stress.Layout = dict.fromkeys(
    ("max_drawdown", "total_return", "sharpe", "worst_bar"), stress.STATISTICS
)
_MEDIANS = {"cagr": "CAGR", "exposure": "exposure", "trades": "trades"}
_MOST_SETS, _MOST_FAILURES = 40, 5


def draw_result(screen: Screen, result: Result) -> None:
    figures = stress.Figures(result)
    draw_title(
        screen, result.settings, wording.on_market(result.settings), wording.scope(result.settings)
    )
    screen.gap()
    screen.prose(figures.rows_note)
    table = stress.scenarios(figures, figures.rows, _LAYOUT, page=False)
    caption = "p5, p50 and p95 are percentiles over the paths: one path in 20 lies below p5."
    screen.table(Table([*table.columns, *stress.medians(figures, _MEDIANS)], caption))
    if figures.swept:
        screen.heading("Parameter sweep")
        screen.table(sweep.stability(figures, _MOST_SETS))
    if result.worst:
        screen.heading("Worst paths, and the lines that replay them")
    for path in stress.worst_first(result):
        screen.prose(
            f"{path.scenario} {path.variant}".strip() + f": {stress.worst_words(path)}", "muted"
        )
        screen.verbatim(f"  {path.replay}")
    draw_failures(screen, result.failures)
    if requirements := stress.requirements(result):
        screen.heading("Requirements")
        screen.table(requirements)
    screen.heading("Findings")
    screen.bullets(result.findings)
    if standing := wording.standing(result):
        screen.gap()
        screen.prose(f"{standing.word.upper()}. {standing.reason}", standing.tone)


def draw_title(screen: Screen, settings: Settings, market: str, scope: str) -> None:
    subject = f"{settings.strategy} {wording.fixed_params(settings)}".strip()
    screen.heading(f"{subject} on {market}")
    screen.prose(scope)
    screen.prose(wording.account(settings))


def draw_failures(screen: Screen, failures: Sequence[Failure]) -> None:
    for number, failure in enumerate(failures[:_MOST_FAILURES]):
        where = f"path {failure.path} of {failure.scenario} {failure.variant}".strip()
        screen.heading(f"{wording.counted(failure.count, 'backtest')} failed, first on {where}")
        screen.prose(failure.cause, "bad")
        if failure.traceback and not number:
            screen.verbatim(failure.traceback.rstrip(), "muted")
        if failure.replay:
            screen.verbatim(f"  {failure.replay}")
    if others := failures[_MOST_FAILURES:]:
        count = sum(failure.count for failure in others)
        screen.heading(f"{count:,} more failed in other ways. --json lists them.")
