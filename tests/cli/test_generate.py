import csv
import io
import signal
from pathlib import Path
from subprocess import TimeoutExpired

import numpy as np
import pandas as pd
import pytest

from bs_feed import Garch, Market, Universe, read_prices
from tests.cli.helpers import assert_refused, start


def table(text):
    exact = dict.fromkeys(("open", "high", "low", "close", "volume"), float)
    return pd.read_csv(io.StringIO(text), index_col="datetime", converters=exact)


def test_the_bars_are_those_of_the_market_to_the_last_bit(run):
    ran = run("generate", "--bars", 9000, "--seed", 7, "--path", 3)
    expected = Market().generate(9000, seed=7, path=3)
    assert (ran.status, ran.err) == (0, "")
    assert np.array_equal(table(ran.out), expected)
    assert list(table(ran.out).index) == list(expected.index.strftime("%Y-%m-%d"))


def test_every_field_flag_reaches_the_market(run):
    fields = {
        "mu": -0.0001,
        "sigma": 0.002,
        "a": 1.9,
        "b": 1.2,
        "skew": -0.1,
        "autocorrelation": 0.1,
        "half_life": 40,
        "start_price": 7,
        "gap_share": 0.1,
        "tick_size": 0.001,
        "max_move": 0.004,
        "interval": "30m",
        "calendar": "weekdays",
        "session": "08:00-12:00",
        "start": "2024-02-01",
    }
    flags = [word for k, v in fields.items() for word in (f"--{k.replace('_', '-')}", v)]
    run("generate", *flags, "--volatility", "garch", "--bars", 300, "--seed", 1, "-o", "bars.csv")
    expected = Market(**fields, volatility=Garch()).generate(300, seed=1)
    found = read_prices("bars.csv")
    assert np.allclose(found, expected, rtol=1e-14)
    assert list(found.index) == list(expected.index)


def test_flags_change_a_saved_market_and_none_takes_its_hook_away(run):
    market = Market(sigma=0.03, volatility=Garch())
    market.save("m.json")
    ran = run("generate", "--market", "m.json", "--volatility", "none", "--mu", 0, "--seed", 1)
    assert np.array_equal(table(ran.out), Market(sigma=0.03).generate(2520, seed=1))


def test_a_drawn_seed_is_told_and_repeats_the_bars(run):
    first = run("generate", "--bars", 5)
    assert run("generate", "--bars", 5, *first.err.split()[-2:]).out == first.out


def test_years_past_9999(run):
    ran = run("generate", "--start", "9999-12-30", "--calendar", "24/7", "--bars", 3, "--seed", 1)
    assert list(table(ran.out).index) == ["9999-12-30", "9999-12-31", "10000-01-01"]


def test_a_universe_has_a_row_for_each_bar_and_asset_and_names_stay_text(run):
    universe = Universe({'=HYPERLINK("x","y")': Market(), "gold": Market(sigma=0.02)}, 0.3)
    universe.save("u.json")
    ran = run("generate", "--market", "u.json", "--bars", 5000, "--seed", 2)
    header, first, second, *_ = csv.reader(io.StringIO(ran.out))
    assert header == ["datetime", "symbol", "open", "high", "low", "close", "volume"]
    assert (first[1], second[1]) == ('\'=HYPERLINK("x","y")', "gold")
    gold = table(ran.out).query("symbol == 'gold'").drop(columns="symbol")
    assert np.array_equal(gold, universe.generate(5000, seed=2)["gold"])


def test_a_failure_midway_leaves_the_old_file(run, monkeypatch):
    def blocks(*_):
        yield "datetime\n"
        raise KeyboardInterrupt

    monkeypatch.setattr("bs_feed.report.bars_csv.csv_blocks", blocks)
    Path("bars.csv").write_text("old")
    assert run("generate", "--seed", 1, "-o", "bars.csv") == (130, "", "Stopped.\n")
    assert {file.name: file.read_text() for file in Path().iterdir()} == {"bars.csv": "old"}


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        (["--bars", 0], "bars must be at least 1"),
        (["--bars", 5, "--endless"], "Leave one out"),
        (["--sigma", "nan"], "sigma must be"),
        (["--sigma", "big"], "--sigma"),
        (["--volatility", "grach"], "Did you mean 'garch'?"),
        (["--volatility", 0.2], "--sigma"),
        (["--market", "missing.csv"], "missing.csv"),
        (["--seed", -1], "seed must be at least 0"),
        (["-o", "no/folder.csv"], "Cannot write"),
        (["-o", "."], "folder"),
        (["-o", "x" * 400], "too long"),
        (["--sgima", 1], "--sigma"),
    ],
)
def test_bad_input(run, flags, phrase):
    assert_refused(run("generate", *flags), phrase)


def test_endless_bars_end_quietly_when_the_reader_leaves():
    with start("generate", "--endless", "--seed", 1) as process:
        assert process.stdout.readline().startswith("datetime,")
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (0, "")


def test_endless_bars_in_a_file_are_whole_rows_after_a_signal(tmp_path):
    file = tmp_path / "bars.csv"
    with start("generate", "--endless", "--seed", 1, "-o", file) as process:
        while process.poll() is None and not (file.exists() and file.stat().st_size):
            with pytest.raises(TimeoutExpired):
                process.wait(0.05)
        process.send_signal(signal.SIGTERM)
        assert (process.wait(60), process.stderr.read()) == (143, "Stopped.\n")
    written = table(file.read_text())
    assert np.array_equal(written, Market().generate(len(written), seed=1))
