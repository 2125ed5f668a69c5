"""Every example in the README and the manual runs, a page at a time, in an empty folder."""

import itertools
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from bs_feed import BlackSwan
from tests.calibration.helpers import real_prices

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SET_UP = re.compile(r"python3 -m venv .*? && \.venv/bin/pip install .*? && \.venv/bin/")
MY_STRATEGY = """
import backtrader as bt


class MyStrategy(bt.Strategy):
    params = dict(fast=10, slow=30)

    def __init__(self):
        fast, slow = bt.ind.SMA(period=self.p.fast), bt.ind.SMA(period=self.p.slow)
        self.cross = bt.ind.CrossOver(fast, slow)

    def next(self):
        if self.cross > 0 and not self.position:
            self.buy()
        elif self.cross < 0:
            self.close()
"""


def script(page):
    """One Python program: the page's Python blocks, with its shell blocks run between them."""
    steps = ["import subprocess as _shell"]
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in ("python", "sh", "text"), f"{page.name} has a block of no known kind"
        if language == "python":
            steps.append(code)
        elif language == "sh":
            # The README's set-up and test commands are how this very test comes to be running.
            lines = [SET_UP.sub("", line) for line in code.splitlines() if "bin/pytest" not in line]
            steps.append(f"_shell.run(['sh', '-ec', {chr(10).join(lines)!r}], check=True)")
    return "\n".join(steps)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    real_prices("sp500").to_csv(tmp_path / "SPY.csv")
    real_prices("nasdaq").to_csv(tmp_path / "QQQ.csv")
    (tmp_path / "my.py").write_text(MY_STRATEGY)
    (tmp_path / "page.py").write_text(script(page), encoding="utf-8")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
    }
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    # An example that is allowed to fail a requirement must not hide a worse failure.
    assert not re.search(r"Traceback|^[Ee]rror", done.stderr, re.MULTILINE), done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_spreadsheet_formula_is_the_inverse_cdf():
    formula = re.search(r"^=(B1.*)", (ROOT / "docs/distribution.md").read_text("utf-8"), re.M)[1]
    sheet = {name.upper(): getattr(math, name) for name in ("sqrt", "sin", "sinh", "atanh")}
    for p, a in itertools.product((0.001, 0.4, 0.99), (1.2, 1.6, 5)):
        cells = {"A1": p, "B1": 0.001, "C1": 0.02, "D1": a, "PI": lambda: math.pi}
        assert eval(formula, sheet | cells) == pytest.approx(BlackSwan(a, 1, 0.001, 0.02).ppf(p))
