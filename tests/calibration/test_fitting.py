import warnings

import numpy as np
import pandas as pd
import pytest

from bs_feed import BsFeedWarning, Garch, InputError, InputTypeError, LongMemory, Market, fit
from tests.calibration.helpers import real_prices

pytestmark = pytest.mark.filterwarnings("ignore:.*The fitted drift")


def quick_fit(prices, **options):
    return fit(prices, volatility="none", **options)


def test_a_long_history_gives_back_the_long_memory_market_that_made_it():
    model = LongMemory(
        fast_std=0.3,
        fast_bars=6,
        fast_leverage=0.7,
        slow_std=0.4,
        slow_bars=150,
        slow_leverage=0.4,
        floor=0.2,
    )
    true = Market(
        mu=1e-4,
        sigma=0.004,
        a=2.0,
        normal_share=0.3,
        intrabar_leverage=0.1,
        volatility=model,
        gap_share=0.35,
        gap_spread=0.1,
        gap_response=0.7,
        volume=5e4,
        volume_response=0.9,
        volume_noise=0.4,
        volume_bars=8,
        volume_surge=0.3,
        volume_leverage=0.1,
        volume_jitter=0.2,
    )
    fitted = fit(true.generate(200_000, seed=1))
    # The bounds allow for the spread over seeds. The floor and slow_std offset each other.
    bounds = {
        "mu": 3e-5,
        "sigma": 3e-4,
        "a": 0.35,
        "normal_share": 0.13,
        "intrabar_leverage": 0.03,
        "gap_share": 0.02,
        "gap_spread": 0.04,
        "volume": 1e4,
        "volume_response": 0.02,
        "volume_noise": 0.02,
        "volume_bars": 1,
        "gap_response": 0.2,
        "volume_surge": 0.03,
        "volume_leverage": 0.01,
        "volume_jitter": 0.02,
    }
    for name, bound in bounds.items():
        assert getattr(fitted, name) == pytest.approx(getattr(true, name), abs=bound), name
    for name, bound in zip(model._field_names(), (0.04, 2, 0.1, 0.06, 45, 0.25, 0.08), strict=True):
        assert getattr(fitted.volatility, name) == pytest.approx(getattr(model, name), abs=bound), (
            name
        )


def test_a_long_history_of_closes_gives_back_its_garch():
    true = Market(sigma=0.004, a=2.5, volatility=Garch(alpha=0.03, gamma=0.08, beta=0.9))
    with pytest.warns(BsFeedWarning, match="no real opens"):
        model = fit(true.generate(80_000, seed=2)["close"], volatility="garch").volatility
    assert (model.alpha, model.gamma, model.beta) == pytest.approx((0.03, 0.08, 0.9), abs=0.015)


def test_without_clustering_the_law_comes_back():
    bars = Market(a=2.5, skew=-0.2).generate(50_000, seed=3)
    fitted = quick_fit(bars, skew=True)
    assert (fitted.a, fitted.skew) == pytest.approx((2.5, -0.2), rel=0.2)
    assert fitted.sigma == pytest.approx(np.log(bars["close"]).diff().std(), rel=1e-4)
    assert (fitted.volatility, quick_fit(bars).skew) == (None, 0)
    assert fitted.start_price == bars["close"].iloc[-1]


@pytest.mark.filterwarnings("ignore::bs_feed.BsFeedWarning")
def test_a_file_and_its_frame_give_the_very_same_market(tmp_path):
    prices = real_prices("nasdaq").tail(1500)
    prices.to_csv(tmp_path / "ndx.csv")
    market = fit(tmp_path / "ndx.csv")
    assert market == fit(prices)
    assert market.source == "ndx: 1,500 bars, 2013-01-16 to 2018-12-31"
    assert market.volatility.fast_leverage > 0.5


def test_drift_can_be_zeroed():
    bars = Market(mu=0.002).generate(400, seed=4)
    assert quick_fit(bars).mu == pytest.approx(np.log(bars["close"]).diff().mean(), rel=1e-4)
    assert quick_fit(bars, drift=False).mu == 0


def test_a_short_history_falls_back_and_says_so():
    with pytest.warns(BsFeedWarning, match="299 returns are too few to show clustering"):
        assert fit(Market().generate(300, seed=5)).volatility is None


@pytest.mark.parametrize(
    "timing",
    [
        {},
        {"calendar": "24/5"},
        {"calendar": "24/7"},
        {"interval": "2d"},
        {"interval": "1w"},
        {"interval": "1mo"},
        {"interval": "4h", "calendar": "24/5"},
        {"interval": "15m", "calendar": "24/7"},
        {"interval": "1h", "session": ("09:30", "16:00")},
        {"interval": "30m", "session": ("09:30", "16:00")},
        {"interval": "5m", "session": ("08:00", "16:30")},
        {"interval": "5m", "session": ("18:00", "17:00")},
        {"interval": "10s", "session": ("10:00", "11:00")},
    ],
    ids=str,
)
def test_timing_is_read_from_the_stamps(timing):
    true = Market(a=3, gap_share=0.3, **timing)
    fitted = quick_fit(true.generate(4000, seed=6))
    for name in ("interval", "calendar", "session"):
        assert getattr(fitted, name) == getattr(true, name)
    assert fitted.sigma == pytest.approx(true.sigma, rel=0.25)


def test_bars_stamped_with_their_open_give_the_same_market():
    true = Market(a=3, interval="5m", gap_share=0.3, profile=(2, 1, 1.5))
    bars = true.generate(78 * 1500, seed=7)
    fitted = quick_fit(bars)
    assert quick_fit(bars.shift(freq="-5min")) == fitted
    assert fitted.gap_share == pytest.approx(0.3, abs=0.04)
    thirds = np.reshape(fitted.profile, (3, -1)).mean(axis=1)
    np.testing.assert_allclose(thirds / thirds[1], [2, 1, 1.5], rtol=0.03)
    assert fitted.a == pytest.approx(3, rel=0.1)


def test_a_day_keeps_its_variance_when_bars_are_missing():
    bars = Market(a=5, interval="1m", gap_share=0.1).generate(390 * 300, seed=8)
    thinned = bars[np.random.default_rng(8).random(len(bars)) < 0.7]
    with pytest.warns(BsFeedWarning, match="a day keeps its drift and variance"):
        fitted = quick_fit(thinned)
    assert fitted.replace(interval="1d").sigma == pytest.approx(0.01, rel=0.03)


def test_a_coarse_tick_is_found_and_its_noise_not_counted_twice():
    true = Market(a=5, interval="1m", calendar="24/7", start_price=4000, tick_size=1)
    fitted = quick_fit(true.generate(20_000, seed=9))
    assert fitted.tick_size == 1
    assert fitted.sigma == pytest.approx(true.sigma, rel=0.03)


def test_a_move_across_a_hole_is_no_return():
    bars = Market(a=5, mu=0.002).generate(1500, seed=10)
    with pytest.warns(BsFeedWarning, match="moves across those missing periods were left out"):
        assert quick_fit(bars.drop(bars.index[500:1000])).sigma == pytest.approx(0.01, rel=0.1)


def test_closes_without_dates_are_taken_as_daily():
    with warnings.catch_warnings(record=True, action="always") as caught:
        market = quick_fit(Market().generate(200, seed=11)["close"].to_numpy())
    assert market.interval == "1d"
    assert any("taken as daily" in str(warning.message) for warning in caught)


DAYS = pd.bdate_range("2020-01-01", periods=100)
WALK = Market().generate(100, seed=12)["close"].to_numpy()


@pytest.mark.parametrize(
    ("prices", "options", "error", "words"),
    [
        (pd.Series(WALK[:20], DAYS[:20]), {}, InputError, "20 usable bars.*needs 30"),
        (pd.Series(5.0, DAYS), {}, InputError, "barely varies|usable bars"),
        (
            pd.Series(WALK, pd.date_range("1990", periods=100, freq="QE")),
            {},
            InputError,
            "days apart",
        ),
        (pd.Series(WALK, DAYS), {"volatility": "grach"}, InputError, "Did you mean 'garch'"),
        (pd.Series(WALK, DAYS), {"drift": 0.001}, InputTypeError, "True or False"),
        (pd.Series(WALK, DAYS), {"volatilty": "none"}, InputTypeError, "Did you mean 'volatility'"),
        ({}, {}, InputError, "empty"),
    ],
)
def test_what_cannot_be_fitted_is_refused(prices, options, error, words):
    with pytest.raises(error, match=words):
        fit(prices, **options)


def yearly(market):
    return market.sigma * market.bars_per_year**0.5


def test_two_bars_a_day_are_intraday():
    true = Market(a=5, interval="4h", calendar="XNYS", start="2021-01-04")
    assert yearly(quick_fit(true.generate(1500, seed=13))) == pytest.approx(yearly(true), rel=0.07)


@pytest.mark.parametrize(
    ("calendar", "kept"), [("weekdays", 0.6), ("weekdays", 0.8), ("24/7", 0.7)]
)
@pytest.mark.filterwarnings("ignore:Opens are stale")
def test_a_year_keeps_its_variance_when_days_are_missing(calendar, kept):
    bars = Market(a=5, calendar=calendar).generate(6000, seed=14)
    with pytest.warns(BsFeedWarning, match="a year keeps its drift and variance"):
        fitted = quick_fit(bars[np.random.default_rng(14).random(len(bars)) < kept])
    years = (bars.index[-1] - bars.index[0]).days / 365.25
    assert fitted.interval == "1d"
    assert yearly(fitted) == pytest.approx(0.01 * (len(bars) / years) ** 0.5, rel=0.05)


def test_sunday_evenings_are_joined_to_mondays():
    hours = Market(a=5, interval="1h", calendar="24/5").generate(24 * 1500, seed=15)
    parts = {"open": "first", "high": "max", "low": "min", "close": "last", "volume": "sum"}
    days = hours.shift(freq="-3h").resample("D").agg(parts).dropna()
    with pytest.warns(BsFeedWarning, match="300 Sunday bars were joined"):
        fitted = quick_fit(days)
    assert fitted.calendar == "24/5"
    assert fitted.sigma == pytest.approx(0.01, rel=0.07)
    assert fitted.gap_share > 0.1


def test_a_few_hours_are_not_taken_for_a_session():
    bars = Market(a=5, interval="1m", calendar="24/7").generate(300, seed=16)
    with pytest.warns(BsFeedWarning, match="too short to show when the market closes"):
        assert quick_fit(bars).session is None
    assert quick_fit(bars, calendar="crypto").bars_per_year == pytest.approx(365 * 1440)


def test_an_exchange_s_calendar_keeps_its_lunch_and_checks_the_hours():
    true = Market(a=5, interval="5m", calendar="XSHG", start="2023-03-01")
    bars = true.generate(48 * 200, seed=17)
    fitted = quick_fit(bars, calendar="XSHG")
    assert fitted.bars_per_year == true.bars_per_year
    assert fitted.sigma == pytest.approx(true.sigma, rel=0.05)
    with pytest.raises(InputError, match="outside the hours of XSHG"):
        quick_fit(bars.shift(freq="-8h"), calendar="XSHG")
