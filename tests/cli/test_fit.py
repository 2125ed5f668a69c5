import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq, sp500

from bs_feed import Market, Universe, fit
from tests.cli.helpers import SMALL, assert_refused


@pytest.fixture
def prices(tmp_path):
    bars = sp500.load().tail(300)
    bars.to_csv(tmp_path / "SPX.csv")
    nasdaq.load().tail(300).to_csv(tmp_path / "NDX.csv")
    return bars


@pytest.mark.filterwarnings("ignore::bs_feed.BsFeedWarning")
def test_it_saves_the_market_that_fit_gives_and_prints_the_drift_s_error(run, prices):
    ran = run("fit", "SPX.csv", "-o", "m.json", "--no-drift", "--skew")
    assert ran.status == 0
    assert Market.load("m.json") == fit("SPX.csv", drift=False, skew=True)
    returns = np.diff(np.log(prices["Adj Close"]))
    error = returns.std(ddof=1) / len(returns) ** 0.5 * Market.load("m.json").bars_per_year
    assert f"standard error of {error:.1%}. The market has none." in " ".join(ran.out.split())
    assert "Warning: 299 returns are too few to show clustering" in ran.err
    assert max(map(len, ran.out.splitlines())) <= 80


def test_exactly_the_missed_facts_are_marked(run, prices):
    (asset,) = run("fit", "SPX.csv", "--json").json()["assets"].values()
    missed = {fact["fact"] for fact in asset["facts"] if not fact["inside"]}
    lines = run("fit", "SPX.csv").out.splitlines()
    assert missed
    assert {line.split("  ")[0] for line in lines if "MISSED" in line} == missed


def test_several_files_give_a_universe(run, prices):
    ran = run("fit", "SPX.csv", "NDX.csv", "-o", "u.json", "--volatility", "none")
    assert list(Universe.load("u.json").markets) == ["SPX", "NDX"]
    closes = [prices["Adj Close"], nasdaq.load().tail(300)["Adj Close"]]
    real = np.corrcoef(np.diff(np.log(closes)))[0, 1]
    assert f"SPX / NDX {real:.2f}" in " ".join(ran.out.split())


def test_an_ambiguous_file_names_the_flag_that_settles_it(run, prices):
    closes = pd.DataFrame({"AAA": prices["Close"], "BBB": prices["Open"]})
    long = closes.melt(var_name="Symbol", value_name="Close", ignore_index=False)
    long.to_csv("both.csv")
    assert list(run("fit", "both.csv", "--symbol", "BBB", "--json").json()["assets"]) == ["BBB"]
    Path("marks.csv").write_text("Close\n" + "".join(f'"1,{100 + n}"\n' for n in range(60)))
    assert_refused(run("fit", "marks.csv"), "--decimal")


def test_a_price_file_as_the_market_is_fitted_in_the_replay_too(run, prices):
    flags = ["--market", "SPX.csv", "--scenarios", "baseline", "--json"]
    (worst,) = run("stress", "buy_and_hold", *SMALL, *flags).json()["worst"]
    played = run(*shlex.split(worst["replay"])[1:], "--json").json()
    assert played["settings"]["market"] == "a fit to SPX.csv"
    assert played["metrics"]["final_value"] == worst["metrics"]["final_value"]
