import dataclasses
import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bs_feed import (
    BearMarket,
    BsFeedWarning,
    Crash,
    FlashCrash,
    Gap,
    Garch,
    Halt,
    InputError,
    InputTypeError,
    LongMemory,
    Market,
    Regimes,
    VolatilitySpike,
)
from tests.market.helpers import assert_valid, returns

EVENTS = [
    Gap(every=20, either_way=True),
    Crash(at=(0, 50), bars=3),
    FlashCrash(every=9),
    VolatilitySpike(every=2, multiple=50),
    Halt(every=15),
    BearMarket(at="2000-01-20"),
]
markets = st.builds(
    Market,
    mu=st.sampled_from([0.0, 0.001, -3.0, 100.0]),
    sigma=st.sampled_from([1e-12, 0.01, 5.0]),
    a=st.sampled_from([1.001, 1.6, 1e6]),
    law=st.sampled_from(["black-swan", "black-swan", "normal"]),
    normal_share=st.sampled_from([0.0, 0.9]),
    intrabar_leverage=st.sampled_from([0.0, 0.5, -0.1]),
    volatility=st.sampled_from([None, Garch(), LongMemory(), Regimes(), lambda r, s: 0.5]),
    autocorrelation=st.sampled_from([0.0, 0.99, -0.5]),
    half_life=st.sampled_from([None, 0.01, 30.0]),
    gap_share=st.sampled_from([0.0, 1e-9, 0.2, 0.999]),
    gap_spread=st.sampled_from([0.0, 0.2, 0.9]),
    tick_size=st.sampled_from([None, 0.01, 25.0]),
    max_move=st.sampled_from([None, 0.07]),
    volume=st.sampled_from([0.01, 1e6]),
    interval=st.sampled_from(["7s", "5m", "7h", "1d", "2d", "2w", "1mo"]),
    calendar=st.sampled_from(["weekdays", "24/5", "24/7"]),
    session=st.sampled_from([None, ("18:00", "17:00"), ("08:00", "24:00")]),
    profile=st.sampled_from([None, (3, 1, 2)]),
    events=st.lists(st.sampled_from(EVENTS), max_size=3),
)


@settings(max_examples=120)
@given(markets, st.integers(0, 2**70), st.sampled_from([7, 64, 199]))
@pytest.mark.filterwarnings("ignore:.*If you meant")
def test_any_market_gives_valid_bars_whatever_the_block(market, seed, block):
    with warnings.catch_warnings(action="ignore", category=BsFeedWarning):
        whole = market.generate(200, seed=seed)
        parts = itertools.islice(market.stream(seed=seed, block=block), 200 // block + 1)
        streamed = pd.concat(parts)[:200]
    assert_valid(whole)
    pd.testing.assert_frame_equal(streamed, whole, check_exact=True)


def test_a_long_run_is_the_same_as_its_stream_and_begins_like_a_short_one():
    market = Market.preset("equity-index", mu=0.0, events=EVENTS[:1])
    whole = market.generate(70_000, seed=1)
    streamed = pd.concat(itertools.islice(market.stream(seed=1, block=10_000), 7))
    pd.testing.assert_frame_equal(streamed, whole, check_exact=True)
    pd.testing.assert_frame_equal(market.generate(1, seed=1), whole[:1], check_exact=True)


def test_a_drawn_seed_can_be_read_back():
    first, second = Market().generate(20), next(Market().stream(block=20))
    assert first.attrs["seed"] != second.attrs["seed"]
    for bars in (first, second):
        pd.testing.assert_frame_equal(Market().generate(20, seed=bars.attrs["seed"]), bars)


def test_seeds_and_paths_are_unrelated():
    keys = [(0, 0), (0, 1), (1, 0), (1, 1), (2**32, 0), (0, 2**32)]
    signs = [np.sign(returns(Market().generate(10_000, seed=s, path=p))) for s, p in keys]
    assert abs(np.corrcoef(signs) - np.eye(len(keys))).max() < 4 / np.sqrt(10_000)


@pytest.mark.parametrize(("mu", "bars"), [(0.001, 10_000_000), (-0.01, 200_000)])
def test_prices_are_mirrored_at_the_far_bounds_with_one_warning(mu, bars):
    def stream_all():
        for frame in itertools.islice(Market(mu=mu).stream(seed=1, block=100_000), bars // 100_000):
            assert_valid(frame)
            assert frame["close"].between(1e-100, 1e100).all()
        return frame

    with pytest.warns(BsFeedWarning, match="mirrored") as caught:
        last = stream_all()
    assert len(caught) == 1
    assert np.median(abs(returns(last))) == pytest.approx(max(abs(mu), 0.0046), rel=0.1)


def test_ticks_round_to_the_nearest_clean_number():
    plain, rounded = (Market(tick_size=t).generate(2000, seed=1).iloc[:, :4] for t in (None, 0.05))
    assert abs(rounded - plain).max().max() <= 0.025
    assert all(float(f"{x:.2f}") == x and round(x * 100) % 5 == 0 for x in rounded.to_numpy().flat)


def test_the_circuit_breaker_cuts_only_what_exceeds_it():
    free, held = (Market(max_move=m).generate(20_000, seed=1) for m in (None, 0.03))
    np.testing.assert_allclose(returns(held), returns(free).clip(*np.log([0.97, 1.03])), atol=1e-12)
    assert (held["high"] / held["close"].shift()).max() == pytest.approx(1.03)
    assert (held["low"] / held["close"].shift()).min() == pytest.approx(0.97)


def test_a_market_is_a_frozen_value():
    market = Market(volatility=Regimes(), events=EVENTS, profile=[1, 2])
    assert len({market, market.replace(), pickle.loads(pickle.dumps(market))}) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        market.mu = 1


def test_a_frame_is_the_caller_s_to_change():
    first = Market().generate(10, seed=1)
    kept = first.copy()
    first.iloc[:, :] = 0.0
    pd.testing.assert_frame_equal(Market().generate(10, seed=1), kept)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Market(sgima=0.01), InputTypeError, "Did you mean 'sigma'"),
        (lambda: Market().replace(gapshare=0), InputTypeError, "Did you mean 'gap_share'"),
        (lambda: Market(0.1), InputTypeError, "keywords only"),
        (lambda: Market(sigma=20), InputError, "0.01 for 1%"),
        (lambda: Market(a=1), InputError, "variance is infinite"),
        (lambda: Market(law="gaussian"), InputError, "black-swan, normal"),
        (lambda: Market(tick_size=200), InputError, "smaller than start_price"),
        (lambda: Market(skew=0.1, normal_share=0.2), InputError, "Set one of them to 0"),
        (lambda: Market(model_version=99), InputError, "Upgrade"),
        (lambda: Market().generate(0), InputError, "bars must be at least 1"),
        (lambda: Market().generate(2.5), InputTypeError, "whole number"),
        (lambda: Market().generate(10**12), InputError, r"stream\(\)"),
        (lambda: Market().generate(5, seed=-1), InputError, "seed"),
        (lambda: Market().stream(block=0), InputError, "block"),
    ],
)
def test_bad_input_names_the_cause_and_the_mend(make, error, words):
    with pytest.raises(error, match=words):
        make()
