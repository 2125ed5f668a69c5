"""Slips that would give a figure which looks right, and what is said of each."""

import warnings

import backtrader as bt
import pytest

from bs_feed import (
    BsFeedWarning,
    InputError,
    InputTypeError,
    Market,
    RequirementError,
    StrategyError,
    luck_test,
    replay,
    stress,
)
from tests.harness.helpers import Cross, Inline, quick


def run(strategy=Cross, **options):
    usual = {"scenarios": "baseline", "paths": 3, "bars": 60, "seed": 1, "executor": Inline()}
    with warnings.catch_warnings(action="ignore"):
        return stress(strategy, **usual | options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"market": Market(start_price=60_000)}, "One unit costs 60,000"),
        ({"commission": 0.1}, "commission is 10% of each fill"),
        ({"interval": "5m"}, "years=1, which is 19,656 bars"),
        ({"market": Market(mu=-0.3, tick_size=1, source="x")}, "fell to one tick"),
        ({"strategy": bt.strategies.MA_CrossOver, "size": 0.95, "bars": 300}, "did you mean 95?"),
    ],
)
def test_a_slip_gets_a_warning(options, words):
    assert any(words in warning for warning in run(**options).warnings)


def test_a_strategy_that_never_trades_passes_no_requirement():
    with pytest.raises(RequirementError, match="never held a position"):
        run(bt.Strategy, require="ruin<=1%")


def test_the_heading_shows_the_parameters_in_force():
    assert "Cross fast=4 slow=10 on" in str(run(params={"fast": 4}))


def test_interval_rescales_the_market_and_reaches_the_replay_line():
    result = run("buy_and_hold", market="gold", interval="60min")
    same = run("buy_and_hold", market=Market.preset("gold", interval="1h"))
    assert result.paths.equals(same.paths)
    assert "--market gold --interval 1h" in result.replay_line(scenario="baseline", path=0)
    played = replay("buy_and_hold", market="gold", interval="1h", seed=1, bars=60)
    assert played.metrics["final_value"] == result.paths["final_value"][0]


def test_a_flash_crash_that_changes_nothing_is_explained():
    findings = run(scenarios="baseline,flash-crash").findings
    assert any("Flash crashes left every close as it was" in finding for finding in findings)


def test_a_strategy_that_wants_another_feed_is_told_how_to_get_one():
    class Pair(bt.Strategy):
        def next(self):
            self.buy(self.data1)

    with pytest.raises(StrategyError, match="--script"):
        run(Pair)


def test_a_stray_keyword_is_sent_to_params():
    with pytest.raises(InputTypeError, match=r"Did you mean 'params'.*go in params"):
        stress(Cross, param={"fast": 4})


def test_the_luck_test_checks_a_given_market_against_the_prices():
    prices, few = Market(a=5).generate(200, seed=1), {"paths": 3, "executor": Inline()}
    with pytest.raises(InputError, match=r"365 bars a year.*prices have 252"):
        luck_test(Cross, prices, market="crypto", **few)


def test_a_list_in_params_is_sent_to_grid():
    with pytest.raises(StrategyError, match="put it in grid"):
        run(params={"fast": [3, 5]})


def test_a_handful_of_paths_is_said_to_be_too_few():
    assert any("too few to show what one path in 20" in finding for finding in run().findings)


def test_missing_signals_and_a_portfolio_with_one_feed_name_the_whole_script():
    class Ranks(bt.Strategy):
        def next(self):
            self.order_target_percent(target=1 / (len(self.datas) // 10))

    with pytest.raises(StrategyError, match=r"given one feed.*--script"):
        run(Ranks)
    assert any("--script" in warning for warning in run(bt.SignalStrategy).warnings)


def test_a_yearly_requirement_on_a_few_weeks_gets_a_warning():
    with pytest.warns(BsFeedWarning, match="cagr>=-99% is about a yearly figure"):
        result = quick(bars=40, scenarios="baseline", require="cagr>=-99%")
    with pytest.warns(BsFeedWarning, match="sharpe>=-99 is about a yearly figure"):
        result.require("sharpe>=-99")
    assert not quick(bars=70, scenarios="baseline", require="cagr>=-99%").warnings
