"""Saving a run as it goes, and going on with a saved one only if it is the same run."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

from bs_feed.errors import InputError
from bs_feed.harness.errors import StrategyError
from bs_feed.harness.runs.folder import MARKET, ROWS, WORST, Manifest, RunFolder
from bs_feed.harness.runs.markets import market_fingerprint, storable
from bs_feed.harness.runs.plan import Plan
from bs_feed.harness.runs.settings import Settings
from bs_feed.harness.runs.tally import Tally
from bs_feed.harness.strategy.fingerprint import fingerprint
from bs_feed.harness.workers.messages import Outcome
from bs_feed.harness.workers.pool import Pool

# Fingerprints, whose values would tell a reader nothing.
_OPAQUE = ("strategy", "params", "setup", "market", "own scenarios")


class Saving:
    """`earlier` describes the part of this run that the folder holds already, if any."""

    append: Callable[[Outcome], None]

    def __init__(
        self, folder: RunFolder, plan: Plan, paths: int, stack: contextlib.ExitStack
    ) -> None:
        self._folder, self._plan, self._stack = folder, plan, stack
        self._identity = _identity(plan, paths)
        # A run that has no rows has nothing to mix with, so any other may take its place.
        self.earlier = folder.read_manifest() if folder.has_rows() else None
        if self.earlier:
            self._check_identity(self.earlier.identity)

    def begin(self, pool: Pool, settings: Settings, require: list[str], notes: list[str]) -> Tally:
        """The rows that are saved already. From here on `append` adds more."""
        folder, market = self._folder, self._plan.job.market
        if self.earlier is None:
            folder.clear(WORST, MARKET)
        self.tally = folder.read_rows(settings)
        self._check_one_row(pool)
        self._manifest = Manifest(
            settings=settings, identity=self._identity, require=require, notes=notes
        )
        folder.write_manifest(self._manifest)
        if storable(market):
            market.save(folder.path / MARKET)
        self.tally.settings = folder.with_own_market(settings)
        self.append = self._stack.enter_context(folder.appending())
        return self.tally

    def end(self, excerpts: list[dict[str, Any]], notes: list[str]) -> None:
        self._folder.write_manifest(dataclasses.replace(self._manifest, notes=notes))
        self._folder.write_worst(excerpts)

    def _check_identity(self, saved: dict[str, Any]) -> None:
        changes = [
            f"the {name} changed" if name in _OPAQUE else f"{name} was {saved.get(name)}, now {now}"
            for name, now in self._identity.items()
            if saved.get(name) != now
        ]
        if changes:
            raise self._refusal("; ".join(changes))

    def _check_one_row(self, pool: Pool) -> None:
        """Run a saved path again. That catches what no fingerprint sees, such as a data file."""
        for outcome in pool.run(self.tally.worst_tasks()[:1]):
            task = outcome.task
            if outcome.fault or not self.tally.agrees(task, outcome.answer.metrics):
                raise self._refusal(
                    f"path {task.path} of {task.scenario} now gives another result than the saved "
                    "one, so something that the strategy reads has changed, or it draws random "
                    "numbers of its own without a seed"
                )

    def _refusal(self, why: str) -> InputError:
        return InputError(
            f"out={str(self._folder.path)!r} holds a different run: {why}. Their results would "
            "not mix. Undo the change, choose another folder, or delete that one."
        )


@contextlib.contextmanager
def saving_to(folder: RunFolder, plan: Plan, paths: int) -> Iterator[Saving]:
    with folder.claim():
        try:
            with contextlib.ExitStack() as stack:
                saving = Saving(folder, plan, paths, stack)
                yield saving
        except StrategyError:
            # Kept, a run of nothing but failures would only stand in the way of the mended one.
            if not saving.tally.worst_tasks():
                folder.clear(ROWS)
            raise


def _identity(plan: Plan, paths: int) -> dict[str, Any]:
    """Everything that a row depends on. Where it is run is not part of that."""
    job, account = plan.job, plan.job.account
    own = [job.stage(name, plan.warm_up or 0) for name in job.own_scenarios]
    return {
        "version": import_module("bs_feed").__version__,
        "strategy": plan.subject.strategy.fingerprint,
        "params": fingerprint([sorted(values.items()) for values in job.variants]),
        "setup": fingerprint(account.setup),
        "market": market_fingerprint(job.market),
        "scenarios": plan.scenarios,
        "own scenarios": fingerprint(
            [(market_fingerprint(s.market), s.extra_commission, s.extra_slippage) for s in own]
        ),
        "paths": paths,
        "bars": job.bars,
        "seed": job.seed,
        **{n: getattr(account, n) for n in ("cash", "commission", "slippage", "size", "ruin")},
        "warm_up": plan.warm_up,
        "timeout": plan.timeout,
    }
