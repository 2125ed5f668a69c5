"""How a stress test scales with cores, paths and bars. Run it on an idle machine."""

import json
import resource
import subprocess
import sys
import time

from bs_feed import stress

PATHS, BARS, PAIRS = 100, 2520, 5


def measure(paths, bars, jobs):
    """Seconds in all and between the first backtest and the last, and peak memory in MB."""
    stamps = []
    start = time.perf_counter()
    stress(
        "sma_cross",
        scenarios="baseline",
        paths=paths,
        bars=bars,
        seed=1,
        jobs=jobs,
        progress=lambda done, total: stamps.append(time.perf_counter()),
    )
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return {
        "whole": time.perf_counter() - start,
        "running": stamps[-1] - stamps[0],
        "parent": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit,
        "worker": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / unit,
    }


def measure_afresh(paths, bars, jobs):
    """In a new process, whose peak memory is this run's alone."""
    command = [sys.executable, "-m", __spec__.name, str(paths), str(bars), str(jobs)]
    return json.loads(subprocess.check_output(command))


def main():
    pairs = [[measure_afresh(400, BARS, jobs) for jobs in (1, 2)] for _ in range(PAIRS)]
    print(f"Two cores against one, 400 paths of {BARS:,} bars, median of {PAIRS} pairs:")
    for key, name in (("whole", "the whole call"), ("running", "once the workers have started")):
        ratios = sorted(one[key] / two[key] for one, two in pairs)
        print(f"  {name}: {ratios[PAIRS // 2]:.2f}x ({ratios[0]:.2f} to {ratios[-1]:.2f})")

    print(f"Against {PATHS} paths of {BARS:,} bars, on two cores:")
    usual = measure_afresh(PATHS, BARS, 2)
    for name, paths, bars in (("paths", 10 * PATHS, BARS), ("bars", PATHS, 10 * BARS)):
        large = measure_afresh(paths, bars, 2)
        time_, parent, worker = (large[key] / usual[key] for key in ("running", "parent", "worker"))
        print(
            f"  10x the {name}: {time_:.1f}x the time, {parent:.2f}x the parent's memory "
            f"({large['parent']:.0f} MB), {worker:.2f}x a worker's ({large['worker']:.0f} MB)"
        )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(*map(int, sys.argv[1:]))))
    else:
        main()
