import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bs_feed.calibration.goodness_of_fit import assess
from bs_feed.calibration.moments import _band_means, _running
from bs_feed.calibration.stylised_facts import rank_autocorrelation
from tests.calibration.helpers import real_prices

pytestmark = pytest.mark.filterwarnings("ignore::bs_feed.BsFeedWarning")


def assessed(**options):
    (asset,) = assess(real_prices("sp500"), **options).assets.values()
    return asset


def test_the_fitted_s_and_p_holds_the_real_facts_and_a_plain_market_does_not():
    about_closes = slice("volatility", "drawdown")
    fitted, plain = (assessed(volatility=v).facts.loc[about_closes] for v in ("long-memory", None))
    assert set(fitted.index[~fitted["inside"]]) <= {"direction", "clustering 1"}
    assert {"clustering 2-20", "clustering 21-100", "leverage"} <= set(
        plain.index[~plain["inside"]]
    )


def test_real_figures_agree_with_pandas_and_scipy():
    asset = assessed(volatility="none")
    close = real_prices("sp500")["Close"]
    returns = np.log(close).diff().dropna()
    real = asset.facts["real"]
    assert real["volatility"] == pytest.approx(returns.std(ddof=0) * 252**0.5)
    assert real["drawdown"] == pytest.approx((1 - close / close.cummax()).max())
    assert real["bad month"] == pytest.approx(-close.pct_change(20).quantile(0.01), rel=1e-3)
    assert asset.drift_error == pytest.approx(stats.sem(returns))
    assert asset.autocorrelations["returns"][1] == pytest.approx(
        returns.rank().autocorr(), abs=2e-3
    )
    likelihoods = {name: law.log_likelihood for name, law in asset.laws.items()}
    assert likelihoods["normal"] == pytest.approx(-stats.norm.entropy())
    assert likelihoods["black swan"] == pytest.approx(likelihoods["Student t"], abs=0.002)
    assert likelihoods["black swan"] > likelihoods["logistic"] > likelihoods["normal"]


def test_fast_lag_sums_match_plain_loops():
    x = np.random.default_rng(0).integers(0, 9, 300).astype(float)
    ranks = stats.zscore(pd.Series(x).rank().to_numpy())
    plain = [sum(ranks[i] * ranks[i + lag] for i in range(300 - lag)) / 300 for lag in range(21)]
    np.testing.assert_allclose(rank_autocorrelation(x, 20), plain, atol=1e-12)
    bands = _band_means(ranks[None], _running(ranks[None]), (0, 1, 20))
    np.testing.assert_allclose(np.ravel(bands), [plain[1], np.mean(plain[2:])], atol=1e-12)
