"""The findings of a check: what is wrong, the path that shows it, and what to do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bs_feed.backtest import METRICS
from bs_feed.core.messages import Message, joined, spelled
from bs_feed.harness import defaults
from bs_feed.harness.analysis.findings import real_rank
from bs_feed.harness.analysis.real_backtest import RealBacktest
from bs_feed.harness.analysis.run_warnings import leverage_hint, size_hint
from bs_feed.harness.check.check_job import AS_RUN
from bs_feed.harness.check.evidence import Evidence
from bs_feed.harness.check.look_ahead import LookAhead
from bs_feed.harness.runs.settings import Settings

_BARELY, _BARELY_WITH_ONE_UNIT = 0.02, 0.1
_TOO_GOOD_SHARPE, _TOO_GOOD_ERRORS = 1.0, 5.0
_HIGH_LEVERAGE, _LEVERAGE_GROWTH = 2.0, 2.5
_NOTABLE_SLIP, _NOTABLE_COST, _MANY_REJECTIONS, _LUCKY = 0.02, 0.02, 0.1, 0.95
_LINK_EXITS = (
    "Cancel the other exits when you close. backtrader ignores self.cancel(order) on the bar on "
    "which the order was made. For that case, link the exits: self.close(oco=order)."
)
_LUCK_TEST = spelled("bs_feed.luck_test()", "bs-feed luck")

show = METRICS["total_return"].format


class Diagnosis(NamedTuple):
    """`text.code` says which kind it is. `bar` is where on the path to look, if that is known."""

    text: Message
    advice: str
    scenario: str
    path: int
    bar: int | None = None


@dataclass(frozen=True)
class Diagnoser:
    """`markets` begins with the fitted one, which holds no edge unless `settings` say so."""

    settings: Settings
    markets: list[Evidence]

    def flaws(self, look: LookAhead, samples: list[Evidence]) -> list[Diagnosis]:
        """Mistakes in the code, which no size would fix."""
        cheats = list(self._look_ahead(look)) or list(self._too_good())
        return [*cheats, *self._stray_orders(samples)]

    def barely_invested(self) -> Iterator[Diagnosis]:
        market = self.markets[0]
        risks = list(market.risks.values())
        invested = float(np.median([risk.invested for risk in risks])) if risks else math.inf
        one_unit = all(risk.one_unit for risk in risks)
        if invested < (_BARELY_WITH_ONE_UNIT if one_unit else _BARELY):
            template = (
                "Its positions are only {share} of the account, so it looks safer than it is."
            )
            advice: str = size_hint(self.settings.size)
            if not invested:
                template = "On most paths it never holds a position, so little was tested."
                advice = "Replay a path to see why. A rule may depend on real price levels."
            text = Message("barely_invested", template, share=show(invested))
            yield Diagnosis(text, advice, market.scenario, next(iter(market.risks)))

    def failures(self, samples: list[Evidence]) -> Iterator[Diagnosis]:
        if failed := [one for one in samples if one.faults]:
            path, fault = next(iter(failed[0].faults.items()))
            text = Message(
                "paths_failed",
                "{failed:,} of {paths:,} backtests failed. The first: {cause}",
                failed=sum(len(one.faults) for one in failed),
                paths=sum(one.paths for one in samples),
                cause=fault.cause,
            )
            advice = "Replay it for the traceback. Real prices could cause the same."
            yield Diagnosis(text, advice, failed[0].scenario, path)

    def wiped_out(self, samples: list[Evidence]) -> Iterator[Diagnosis]:
        """By the first of these scenarios that does it."""
        if one := next((sample for sample in samples if sample.wiped_out), None):
            when = {
                defaults.WORST_MOMENT: "With a crash at the worst moment",
                self.markets[0].scenario: "With no added stress",
            }
            text = Message(
                "wiped_out",
                "{when}, the account was wiped out on {wiped} of {paths} paths.",
                when=when.get(one.scenario, f"In {one.scenario}"),
                wiped=len(one.wiped_out),
                paths=one.paths,
            )
            advice = "Limit the largest position. A stop does not help against a gap."
            yield Diagnosis(text, advice, one.scenario, one.wiped_out[0])

    def drawdown(self, worse: Evidence, limit: float, horizon: str) -> Iterator[Diagnosis]:
        if worse.drawdown > limit:
            text = Message(
                "drawdown",
                "{share:.0%} of the {horizon}s fall more than your {limit} on {where}.",
                share=worse.shares(limit).mean(),
                horizon=horizon,
                where="resampled real bars"
                if worse.scenario == "bootstrap"
                else "the model's paths",
                limit=f"{100 * limit:g}%",
            )
            deepest = [x.drawdowns[:, AS_RUN].max(initial=0) for x in worse.risks.values()]
            path = worse.path_at(np.array(deepest), 0.9)
            yield Diagnosis(
                text, "Use smaller positions, or cut losses sooner.", worse.scenario, path
            )

    def costly_crisis(self, events: list[Evidence], limit: float) -> Iterator[Diagnosis]:
        """The event that typically costs most, if that is beyond the limit."""
        one = max(events, key=lambda event: np.nan_to_num(event.typical_cost), default=None)
        if one and (loss := one.typical_cost) > limit:
            text = Message(
                "costly_crisis",
                "The scenario {name} typically costs {loss}, which is more than your {limit}. It "
                "does not decide the verdict, which is about an ordinary bad year.",
                name=one.scenario,
                loss=show(loss),
                limit=f"{100 * limit:g}%",
            )
            # A long fall compounds, so the cut is deeper than in proportion.
            size = math.log1p(-limit) / math.log1p(-min(loss, 0.99))
            advice = f"To stay within the limit then too, use about {size:.2g} times your size."
            yield Diagnosis(text, advice, one.scenario, one.path_at(one.costs, 0.5))

    def runaway_leverage(self) -> Iterator[Diagnosis]:
        market = self.markets[0]
        if market.risks:
            peaks = np.array([risk.largest for risk in market.risks.values()])
            peak = float(np.quantile(peaks, 0.9, method="higher"))
            usual = float(np.quantile([risk.invested for risk in market.risks.values()], 0.25))
            if peak >= max(_HIGH_LEVERAGE, _LEVERAGE_GROWTH * usual):
                text = Message(
                    "runaway_leverage",
                    "Leverage runs away: positions of about {usual:.1f} times the account grow to "
                    "{peak:,.1f} times its peak on one path in ten.",
                    usual=usual,
                    peak=peak,
                )
                advice = "Do not add to losing positions. Limit the total to a share of equity."
                yield Diagnosis(text, advice, market.scenario, market.path_at(peaks, 0.9))

    def unlinked_exits(self) -> Iterator[Diagnosis]:
        """The cause of a double exit, which is seen far more often than the gap that it needs."""
        market = self.markets[0]
        if found := {n: x.unlinked_exits[0] for n, x in market.risks.items() if x.unlinked_exits}:
            path, bar = next(iter(found.items()))
            text = Message(
                "unlinked_exits",
                "On {paths} of {total} paths a stop is still waiting when a market order closes "
                "its position, as on bar {bar}. A gap could fill both, and so open the opposite "
                "position. That is too rare to show in the figures.",
                paths=len(found),
                total=len(market.risks),
                bar=bar,
            )
            yield Diagnosis(text, _LINK_EXITS, market.scenario, path, bar)

    def remarks(self, real: RealBacktest | None) -> Iterator[Diagnosis]:
        """What does not decide the verdict."""
        market = self.markets[0]
        if not market.risks:
            return
        rejected = market.metric("rejected_orders")
        if (share := float(np.mean(rejected > 0))) >= _MANY_REJECTIONS:
            template = "The broker rejected orders on {share:.0%} of the paths, for lack of cash."
            advice = "Leave some cash spare for a higher open."
            yield Diagnosis(
                Message("orders_rejected", template, share=share),
                joined("hint", [advice, leverage_hint(self.settings.size)], ""),
                market.scenario,
                market.path_at(rejected, 1),
            )
        slips = np.nan_to_num(market.metric("stop_slippage"))
        if (slip := float(np.median(slips))) >= _NOTABLE_SLIP:
            template = "Gaps jump over stops: a typical path's worst fills {slip} beyond its price."
            yield Diagnosis(
                Message("stops_jumped", template, slip=show(slip)),
                "Size positions for the gap, not for the distance to the stop.",
                market.scenario,
                market.path_at(slips, 0.5),
            )
        costs = np.array([risk.costs for risk in market.risks.values()])
        years = self.settings.bars / self.settings.bars_per_year
        cost, span = float(np.median(costs)), "a year" if years >= 0.25 else "in this short run"
        made = float(np.nan_to_num(np.median(market.metric("total_return")))) / years
        if cost >= max(_NOTABLE_COST, made):
            template = (
                "Commission takes {cost} of the account {span}, more than the strategy earns."
            )
            yield Diagnosis(
                Message(
                    "costs", template, cost=show(cost * (1 if years >= 0.25 else years)), span=span
                ),
                "Trade less often, or find lower costs.",
                market.scenario,
                market.path_at(costs, 0.5),
            )
        if real and real.percentile >= _LUCKY:
            yield Diagnosis(
                joined("lucky_history", [real_rank(real)]),
                Message("hint", "Run {how} to see if that is more than luck.", how=_LUCK_TEST),
                "history",
                0,
            )

    def _look_ahead(self, look: LookAhead) -> Iterator[Diagnosis]:
        if found := look.difference:
            text = Message(
                "look_ahead",
                "It reads the future. When only the bars after bar {last} change, on bar {bar} "
                "{order} becomes {other}.",
                last=found.last,
                bar=(found.order or found.other).bar,
                order=_order(found.order),
                other=_order(found.other),
            )
            advice = "Remove close[1], shift(-1), and any figure taken over the whole history."
            yield Diagnosis(text, advice, "baseline", found.path, text.fields["bar"])

    def _too_good(self) -> Iterator[Diagnosis]:
        market, settings = self.markets[0], self.settings
        if settings.edge or settings.resampled or len(market.risks) < 10:
            return
        sums, squares, counts = np.array([risk.timing for risk in market.risks.values()]).T
        sharpe = sums.sum() * math.sqrt(
            settings.bars_per_year / (squares.sum() * counts.sum() or 1)
        )
        error = sums.std(ddof=1) / math.sqrt(len(sums))
        if sharpe > _TOO_GOOD_SHARPE and sums.mean() > _TOO_GOOD_ERRORS * error:
            text = Message(
                "too_good",
                "A typical path returns {made} on a market that nobody can predict. No honest "
                "strategy does that.",
                made=show(float(np.median(market.metric("total_return")))),
            )
            advice = (
                "Look for cheat-on-close or cheat-on-open, a filter that changes prices (Heikin "
                "Ashi, Renko), or cash that is added."
            )
            yield Diagnosis(text, advice, market.scenario, market.path_at(sums, 0.5))

    def _stray_orders(self, samples: list[Evidence]) -> Iterator[Diagnosis]:
        """Some show only in a crash, which fills two exits at once."""
        for market in samples:
            if found := {
                path: x.stray_fills[0] for path, x in market.risks.items() if x.stray_fills
            }:
                path, fill = next(iter(found.items()))
                text = Message(
                    "stray_orders",
                    "An exit outlives its position on {paths} of {total} paths: a {kind} order "
                    "from bar {made} opened a {side} position on bar {bar}.",
                    paths=len(found),
                    total=len(market.risks),
                    kind=fill.kind.lower(),
                    made=fill[-1],
                    side="long" if fill.size > 0 else "short",
                    bar=fill.bar,
                )
                yield Diagnosis(text, _LINK_EXITS, market.scenario, path, fill.bar)
                return


def _order(order: Any) -> str:
    if order is None:
        return "no order"
    price = "" if order.price is None else f" at {order.price:,.6g}"
    return f"a {'buy' if order.size > 0 else 'sell'} of {abs(order.size):,.6g}{price}"
