"""Run every benchmark, or the named ones: python -m tests.benchmarks [generate feed ...]"""

import subprocess
import sys
from pathlib import Path

known = sorted(
    file.stem.removeprefix("bench_") for file in Path(__file__).parent.glob("bench_*.py")
)
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from: {', '.join(known)}.")
for name in sys.argv[1:] or known:
    print(f"\n== {name}", flush=True)
    # A process each, so that none inherits another's memory or warm caches.
    subprocess.run([sys.executable, "-m", f"tests.benchmarks.bench_{name}"], check=True)
