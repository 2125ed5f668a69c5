import logging
import os
import shlex
import signal
import subprocess
import textwrap

import pandas as pd
import pytest

from bs_feed import Crash, InputError, LongMemory, Market, Scenario, Universe, fit, replay
from bs_feed.harness.runs.named_market import open_market
from tests.harness.helpers import Cross, Hold, first_closes, quick, read_line

SOURCE = """
    import random
    import backtrader as bt

    class Chatty(bt.Strategy):
        params = dict(period=5, word="", scale=1)

        def __init__(self):
            self.mean = bt.ind.SMA(period=self.p.period)

        def next(self):
            print("bar", len(self), repr(self.p.word), repr(self.p.scale))
            if (self.data[0] > self.mean[0]) != bool(self.position) and random.random() < 0.8:
                self.close() if self.position else self.buy()

    def dear(cerebro):
        cerebro.broker.setcommission(commission=0.002)
"""


def test_a_replay_line_reproduces_its_path_through_a_real_shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "it's $mine.py").write_text(textwrap.dedent(SOURCE))
    result = quick(
        "it's $mine.py",
        market=Market(sigma=0.1 / 3, volatility=LongMemory()),
        params={"word": "1,2 `x` $y", "scale": "10"},
        grid={"period": [3, 25]},
        cash=12_345.67,
        slippage=1e-5,
        size=60,
        ruin=0.1,
        setup="it's $mine.py:dear",
    )
    line = result.replay_line(scenario="crash", path=2, variant="period=3")
    if os.name == "posix":
        words = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {line}"], text=True)
        assert words.splitlines() == shlex.split(line)
    strategy, keywords = read_line(line)
    capsys.readouterr()
    played = replay(strategy, **keywords)
    row = result.paths.set_index(["scenario", "variant", "path"]).loc["crash", "period=3", 2]
    assert played.metrics == pytest.approx(row[list(played.metrics)].to_dict(), 0, 0, nan_ok=True)
    assert capsys.readouterr().out.splitlines() == [
        f"bar {bar} '1,2 `x` $y' '10'" for bar in range(3, 61)
    ]
    assert len(played.trades) == row["trades"] > 0
    assert (played.fills["datetime"] == played.equity.index[played.fills["bar"]]).all()


def test_a_replay_of_the_worst_moment_shows_the_output_of_one_run(capsys):
    class Logs(Hold):
        def stop(self):
            logging.basicConfig(format="%(message)s")
            logging.warning("logged")
            print("printed")

    replay(Logs, scenario="worst-moment", bars=60, seed=1)
    assert sorted(capsys.readouterr().out.split()) == ["logged", "printed"]


def test_a_replay_finds_the_warm_up_by_itself(tmp_path):
    universe = Universe({"=a": Market(), "b": Market()}, 0.5)
    scenario = Scenario("mine", events=lambda window: [Crash(at=window)])
    result = quick(market=universe, scenarios=[scenario], params={"slow": 20})
    played = replay(
        Cross, market=universe, scenario=scenario, params={"slow": 20}, bars=60, seed=1, path=3
    )
    assert played.equity.iloc[-1] == result.paths["final_value"].iloc[3]
    played.to_csv(tmp_path / "bars.csv")
    saved = pd.read_csv(tmp_path / "bars.csv", converters={"close": float})
    assert saved["symbol"].tolist()[:3] == ["'=a", "b", "'=a"]
    assert saved["close"].tolist()[1::2] == played.bars["b"]["close"].tolist()


class Quits(Hold):
    params = (("on", 0.0),)

    def nextstart(self):
        if self.data.close[0] == self.p.on:
            print("last words")
            signal.raise_signal(signal.SIGABRT)
        super().nextstart()


def test_a_replay_outlives_a_strategy_that_kills_its_process(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # for a core dump
    played = replay(Quits, params={"on": first_closes(1)[0]}, bars=20, seed=1, warm_up=0)
    assert (played.status, capsys.readouterr().out) == ("error", "last words\n")
    assert "in nextstart" in played.traceback
    pd.testing.assert_frame_equal(played.bars[""], Market().generate(20, seed=1))
    assert played.to_dict()["fills"] == []


class Takes(Hold):
    params = (("anything", None),)


def local_strategy():
    class Local(Hold):
        pass

    return Local


@pytest.mark.parametrize(
    "changes",
    [
        {"strategy": local_strategy()},
        {"params": {"anything": len}},
        {"setup": lambda cerebro: None},
        {"market": Market(volatility=lambda last, sigma: 0.01)},
        {"market": Market(interval="1h", profile=[1 + i / 997 for i in range(60)])},
        {"scenarios": [Scenario("crash", change={"sigma": 0.02})]},
    ],
)
@pytest.mark.filterwarnings("ignore:Each path covers only")
def test_where_no_command_would_be_exact_the_line_is_python(changes):
    result = quick(**{"strategy": Takes, "paths": 1, "scenarios": "crash"} | changes)
    assert result.worst["crash"].replay == "result.replay(scenario='crash', path=0)"


@pytest.mark.parametrize(
    "market",
    [
        Market(),
        Market(interval="5m", sigma=0.01, calendar="24/7", events=[Crash(at=(3, 9))]),
        Universe({"a": Market(a=2.5), "b": Market()}, 1 / 3),
    ],
)
def test_a_market_in_no_file_is_spelt_out_exactly(market):
    assert open_market(open_market(market).argument).source == market


def test_a_preset_is_named_even_as_an_object():
    assert open_market(Market.preset("gold")).argument == "gold"
    assert open_market(Market.preset("gold", sigma=0.03)).argument != "gold"


def test_a_saved_market_is_named_by_its_file(tmp_path):
    Market(sigma=0.03).save(tmp_path / "saved")
    named = open_market(tmp_path / "saved")
    assert (named.source, named.argument) == (Market(sigma=0.03), str(tmp_path / "saved"))


def test_a_price_file_is_fitted_and_named_in_the_line(tmp_path):
    Market(sigma=0.02).generate(600, seed=1).to_csv(tmp_path / "my prices.csv")
    result = quick(market=tmp_path / "my prices.csv", paths=1)
    _, keywords = read_line(result.worst["crash"].replay)
    assert keywords["market"] == str(tmp_path / "my prices.csv")
    again = quick(market=fit(keywords["market"]), paths=1)
    pd.testing.assert_frame_equal(again.paths, result.paths)


def test_a_mistyped_case_gets_a_suggestion():
    result = quick(paths=1, grid={"fast": [2, 3]})
    with pytest.raises(InputError, match="Did you mean 'crash'"):
        result.replay(scenario="crsh", path=0)
    with pytest.raises(InputError, match="fast=2"):
        result.replay(scenario="crash", path=0)
    with pytest.raises(InputError, match="names several"):
        replay(Cross, scenario="all", seed=1)
