"""How much longer `bs-feed --help` takes than Python doing nothing."""

import subprocess
import sys
import timeit
from functools import partial


def seconds(*arguments):
    run = partial(subprocess.run, [sys.executable, *arguments], capture_output=True, check=True)
    return min(timeit.repeat(run, number=1, repeat=10))


def main():
    nothing, usage = seconds("-c", "pass"), seconds("-m", "bs_feed", "--help")
    print(f"bs-feed --help: {usage - nothing:.2f} s more than python -c pass ({nothing:.2f} s)")


if __name__ == "__main__":
    main()
