import numpy as np


def returns(bars):
    return np.diff(np.log(bars["close"].to_numpy()))


def logs(bars):
    return (np.log(bars[name].to_numpy()) for name in ("open", "high", "low", "close"))


def assert_valid(bars):
    values = bars.to_numpy()
    assert np.isfinite(values).all()
    assert (values > 0).all()
    assert (bars["low"] <= np.minimum(bars["open"], bars["close"])).all()
    assert (bars["high"] >= np.maximum(bars["open"], bars["close"])).all()
    assert (np.diff(bars.index.to_numpy().view("i8")) > 0).all()


def z_score(sample, expected=0.0):
    """Of the mean, for values that are uncorrelated."""
    return (sample.mean() - expected) / (sample.std() / np.sqrt(len(sample)))


def batch_z_score(sample, expected, batches=100):
    """Of the mean, for values whose dependence is much shorter than a batch."""
    usable = sample[: len(sample) // batches * batches]
    return z_score(usable.reshape(batches, -1).mean(axis=1), expected)


def resting_order_profits(bars, sigma):
    """The log profit of each order on each bar, 0 where it did not fill, closed at the close."""
    o, h, lo, c = logs(bars)
    profits = {}
    for k in (0.25, 0.5, 1.0, 2.0):
        away = k * sigma
        profits[f"buy stop {k}"] = (c - o - away) * (h - o >= away)
        profits[f"buy limit {k}"] = (c - o + away) * (o - lo >= away)
    return profits
