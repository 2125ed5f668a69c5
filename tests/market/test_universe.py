import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bs_feed import (
    BlackSwan,
    BsFeedWarning,
    Crash,
    Gap,
    Garch,
    Halt,
    InputError,
    LongMemory,
    Market,
    Regimes,
    Universe,
)
from tests.market.helpers import (
    assert_valid,
    batch_z_score,
    logs,
    resting_order_profits,
    returns,
    z_score,
)

SIGMA = 0.001
UNLIKE = {
    "x": Market(sigma=SIGMA, gap_share=0.6),
    "y": Market(sigma=SIGMA, a=3, gap_share=0.05, volatility=LongMemory(), intrabar_leverage=0.1),
    "z": Market(sigma=SIGMA, a=1.4, normal_share=0.5),
}
MATRIX = [[1, 0.5, -0.4], [0.5, 1, -0.1], [-0.4, -0.1, 1]]


@pytest.fixture(scope="module")
def long_run():
    return Universe(UNLIKE, MATRIX).generate(1_000_000, seed=1)


def test_each_asset_keeps_its_own_law_and_bar_shape(long_run):
    sample, law = returns(long_run["x"]), BlackSwan(sigma=SIGMA)
    assert stats.kstest(sample, law.cdf).pvalue > 0.001
    assert stats.binomtest(int((sample < law.ppf(1e-4)).sum()), len(sample), 1e-4).pvalue > 0.001
    together, alone = long_run["z"][:200_000], UNLIKE["z"].generate(200_000, seed=2)
    for top, bottom in (("high", "low"), ("high", "open"), ("close", "low")):
        spans = (bars[top] / bars[bottom] for bars in (together, alone))
        assert stats.ks_2samp(*spans).pvalue > 0.001
    for bars in long_run.values():
        assert_valid(bars)


@pytest.mark.parametrize(("traded", "watched"), list(itertools.product(UNLIKE, UNLIKE)))
def test_no_gap_or_previous_bar_gives_a_resting_order_an_edge(long_run, traded, watched):
    o, h, lo, c = logs(long_run[watched])
    gap = o[1:] - c[:-1]
    signals = [np.ones(len(gap)), np.sign(gap), gap > SIGMA, np.sign(c - o)[:-1]]
    signals.append((h - lo)[:-1] > 2 * SIGMA)
    profits = resting_order_profits(long_run[traded], SIGMA)
    profits["at the open"] = np.log(long_run[traded]["close"] / long_run[traded]["open"]).to_numpy()
    scores = [z_score(signal * profit[1:]) for signal in signals for profit in profits.values()]
    assert max(map(abs, scores)) < 4.3


def test_gaps_ranges_and_volumes_are_related(long_run):
    def rank_correlation(of, first, second):
        return stats.spearmanr(of(long_run[first])[1:50_000], of(long_run[second])[1:50_000])[0]

    def gaps(bars):
        return bars["open"] / bars["close"].shift()

    assert rank_correlation(gaps, "x", "y") > 0.3
    assert rank_correlation(gaps, "x", "z") < -0.3
    assert rank_correlation(lambda bars: bars["high"] / bars["low"], "x", "z") > 0.3
    assert rank_correlation(lambda bars: bars["volume"], "x", "z") > 0.3


@pytest.mark.parametrize(
    ("first", "second", "tolerance"),
    [
        ({}, {}, 0.0),
        ({"autocorrelation": 0.3}, {"half_life": 5}, 0.0),
        ({"intrabar_leverage": 0.4}, {"intrabar_leverage": -0.4}, 0.005),
        ({"gap_share": 0.5}, {"a": 20, "gap_share": 0.0}, 0.0),
        ({"interval": "1h", "profile": (3, 1)}, {"interval": "1h", "gap_share": 0.5}, 0.0),
        ({"volatility": LongMemory()}, {"volatility": LongMemory(slow_std=0.2)}, 0.005),
        ({"volatility": Garch()}, {"volatility": Regimes()}, 0.02),
    ],
    ids=str,
)
def test_returns_show_the_correlation_that_was_asked_for(first, second, tolerance):
    markets = {
        "x": Market(a=3, sigma=SIGMA, **first),
        "y": Market(sigma=SIGMA, **{"a": 3} | second),
    }
    x, y = (returns(b) / SIGMA for b in Universe(markets, 0.6).generate(600_000, seed=3).values())
    miss = x * y - 0.6 * (x * x + y * y) / 2
    assert abs(miss.mean()) < tolerance + 4 * abs(miss.mean() / batch_z_score(miss, 0))


def test_assets_crash_together_more_than_under_a_gaussian_copula():
    def joint_worst(universe):
        x, y = map(returns, universe.generate(200_000, seed=4).values())
        return np.mean(y[x < np.quantile(x, 0.02)] < np.quantile(y, 0.02))

    cut = stats.norm.ppf(0.02)
    gaussian = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([cut, cut]) / 0.02
    error = np.sqrt(0.25 / 4000)
    pair = Universe({"x": Market(), "y": Market()}, 0.5)
    assert joint_worst(pair) > gaussian + 10 * error
    thin = pair.replace(law="normal", contagion=0, gap_share=0)
    assert joint_worst(thin) == pytest.approx(gaussian, abs=4 * error)


@pytest.mark.parametrize("block", [1, 127, 300])
def test_the_stream_is_the_same_whatever_the_block(block):
    universe = Universe(UNLIKE, MATRIX, events=[Halt(every=40), Crash(at=(5, 100))])
    parts = list(itertools.islice(universe.stream(seed=5, block=block), 300 // block + 1))
    for name, bars in universe.generate(300, seed=5).items():
        streamed = pd.concat(part[name] for part in parts)[:300]
        pd.testing.assert_frame_equal(streamed, bars, check_exact=True)


def test_shared_events_hit_by_beta_and_own_events_hit_one():
    markets = UNLIKE | {"y": Market(sigma=2 * SIGMA)}
    plain = Universe(markets, MATRIX, lead="x")
    own = markets | {"z": markets["z"].replace(events=[Gap(at="2000-02-01", size=0.5)])}
    hit = plain.replace(markets=own, events=[Gap(at=10, size=-0.2)])
    before, after = plain.generate(40, seed=6), hit.generate(40, seed=6)
    moved = [after[name]["close"].iloc[-1] / before[name]["close"].iloc[-1] for name in markets]
    assert moved == pytest.approx([0.8, 0.8 ** (0.5 * 2), 1.5 * 0.8**-0.4])


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("fitted", [True, False])
def test_a_crash_begins_in_stocks_whatever_the_order(order, fitted):
    preset = Universe.preset("stocks-bonds-gold")
    names = [list(preset.markets)[i] for i in order]
    markets = {
        n: preset.markets[n] if fitted else Market(sigma=preset.markets[n].sigma) for n in names
    }
    assert Universe(markets, np.array(preset.correlation)[np.ix_(order, order)]).lead == "stocks"


def test_labels_put_a_matrix_in_order_and_replace_keeps_it_with_its_markets():
    labelled = pd.DataFrame(MATRIX, list("xyz"), list("xyz")).iloc[::-1, [1, 0, 2]]
    universe = Universe(UNLIKE, labelled)
    assert universe == Universe(UNLIKE, MATRIX)
    fewer = universe.replace(markets={"z": UNLIKE["z"], "y": UNLIKE["y"]})
    assert fewer.correlation == ((1, -0.1), (-0.1, 1))


def test_it_saves_pickles_and_rescales(tmp_path):
    universe = Universe(UNLIKE, MATRIX, volatility_correlation=0.9, events=[Gap(at=3)])
    universe.save(tmp_path / "u.json")
    for copy in (Universe.load(tmp_path / "u.json"), pickle.loads(pickle.dumps(universe))):
        assert copy == universe
        pd.testing.assert_frame_equal(
            copy.generate(9, seed=1)["y"], universe.generate(9, seed=1)["y"]
        )
    hourly = universe.replace(interval="1h")
    assert hourly.markets["x"].sigma == pytest.approx(SIGMA / 7**0.5)
    assert hourly.events == (Gap(at=21),)


def test_twins_are_the_same():
    x, y = Universe({"x": "gold", "y": "gold"}, 1.0).generate(500, seed=7).values()
    np.testing.assert_allclose(returns(x), returns(y), atol=1e-4)


def test_a_correlation_out_of_reach_is_told():
    with pytest.warns(BsFeedWarning, match=r"will correlate 0\.\d\d, not 0\.99"):
        Universe({"x": Market(), "y": Market(volatility=LongMemory())}, 0.99)


@pytest.mark.parametrize(
    ("correlation", "words"),
    [
        (1.5, "from -1 to 1"),
        (-0.7, "not positive semi-definite"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "not positive semi-definite"),
        ([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]], "'x' with 'y' is 0.5, but 0.4"),
        (np.eye(3) * 0.04, "covariance"),
        (np.full((3, 3), np.nan), "is nan"),
        (np.eye(2), "3 markets"),
        (pd.DataFrame(np.eye(3), list("xyw"), list("xyw")), "labels.*'w'.*named.*'z'"),
        ("high", "number or a square matrix"),
    ],
)
def test_an_invalid_matrix_says_why(correlation, words):
    with pytest.raises(InputError, match=words):
        Universe(UNLIKE, correlation)


def test_markets_must_share_a_clock():
    with pytest.raises(InputError, match=r"replace\(calendar='weekdays'\)"):
        Universe({"stocks": "equity-index", "coin": "crypto"}, 0.3)
    with pytest.raises(InputError, match="out of step"):
        Universe({"x": Market(), "y": Market(events=[Halt(at=3)])}, 0.3)
