"""A stress test of ordinary strategies, against the loop that a user would write.

python -m tests.benchmarks.bench_backtest [PART OF A NAME ...]
"""

import contextlib
import csv
import gc
import io
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import backtrader as bt

import bs_feed
from tests.benchmarks import ordinary_strategies
from tests.benchmarks.ordinary_strategies import CASES

PATHS, BARS, SEED = 100, 2520, 7


def stock(strategy, options, path):
    """The final value and the CPU seconds of one plain run. Its bars and imports are free."""
    name = options.get("market")
    market = bs_feed.Universe.preset(name) if name else bs_feed.Market()
    made = market.generate(BARS, seed=SEED, path=path)
    gc.collect()
    start = time.process_time()
    cerebro = bt.Cerebro()
    for name, frame in made.items() if isinstance(made, dict) else [("", made)]:
        cerebro.adddata(bt.feeds.PandasData(dataname=frame), name=name)
    cerebro.broker.setcash(100_000)
    options.get("setup", id)(cerebro)
    cerebro.addstrategy(strategy)
    with contextlib.redirect_stdout(io.StringIO()):
        cerebro.run()
    return cerebro.broker.getvalue(), time.process_time() - start


def command(strategy, options, paths):
    file = ordinary_strategies.__file__
    words = [sys.executable, "-m", "bs_feed", "stress", f"{file}:{strategy.__name__}"]
    words += ["--scenarios=baseline", f"--paths={paths}", f"--bars={BARS}", f"--seed={SEED}"]
    words += [f"--market={options['market']}"] if "market" in options else []
    words += [f"--setup={file}:{options['setup'].__name__}"] if "setup" in options else []
    return [*words, "--jobs=1"]


def final_values(strategy, options, paths):
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "paths.csv")
        words = [*command(strategy, options, paths), f"--csv={table}"]
        subprocess.run(words, check=True, capture_output=True)
        rows = csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines())
    return [float(row["final_value"]) for row in rows]


def speed_up(name):
    """Both sides run at once on one core, so a change in the machine's speed hits them alike."""
    strategy, options = CASES[name]
    runs, start = [], sum(os.times()[2:4])
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command(strategy, options, PATHS), **quiet) as process:
        while process.poll() is None:
            runs.append(stock(strategy, options, len(runs)))
    assert process.returncode == 0, name
    values, times = zip(*runs, strict=True)
    seconds, slow = sum(os.times()[2:4]) - start, PATHS * statistics.mean(times)
    assert list(values) == final_values(strategy, options, len(runs)), name
    print(
        f"{name:22} plain {slow:4.0f} s   bs-feed {seconds:5.1f} s   {slow / seconds:4.1f}x",
        flush=True,
    )
    return slow / seconds


if __name__ == "__main__":
    if sys.platform == "linux":
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print(f"{PATHS} paths of {BARS:,} bars, CPU time, with bs-feed's start-up")
    names = [name for name in CASES if any(part in name for part in sys.argv[1:] or [""])]
    print(f"median: {statistics.median(map(speed_up, names)):.1f}x")
