"""Figures in one style, and their way into a page.

Every colour and size is set on the figure itself, so matplotlib's settings are left alone.
"""

import base64
import io
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

# style.css has the same colours, for the keys.
INK, MUTED, RULE = "#1c2530", "#66717f", "#e3e7ec"
BLUE, RED, GREEN, AMBER, PURPLE = "#2563a8", "#c0392b", "#1e8467", "#c27803", "#7a4fb5"

# In points: the margins around the panels, and the space between two of them.
_RIGHT, _TOP, _BOTTOM, _BETWEEN = 12, 7, 19, 12
_FONT = 9
_SPARE_DIGITS = re.compile(r"(?<=\.\d)\d+")


class Chart(NamedTuple):
    """An image's address and its size."""

    uri: str
    width: int
    height: int


class Canvas:
    """Panels above one another, with one x axis. Sizes are in points."""

    def __init__(self, width: int, heights: Sequence[int], *, left: int = 40) -> None:
        self._width = width
        self._height = _TOP + sum(heights) + _BETWEEN * (len(heights) - 1) + _BOTTOM
        self._figure = Figure(figsize=(width / 72, self._height / 72), frameon=False)
        self.panels: list[Axes] = []
        top = self._height - _TOP
        for height in heights:
            box = (
                left / width,
                (top - height) / self._height,
                (width - left - _RIGHT) / width,
                height / self._height,
            )
            self.panels.append(_dressed(self._figure.add_axes(box)))
            top -= height + _BETWEEN

    def chart(self) -> Chart:
        *upper, lowest = self.panels
        for panel in upper:
            panel.set_xlim(lowest.get_xlim())
            panel.set_xticks([])
        for panel in self.panels:  # ticks are made on demand, and must exist to be reached
            panel.xaxis.get_major_ticks()
            panel.yaxis.get_major_ticks()
        for text in self._figure.findobj(Text):
            text.set(usetex=False, parse_math=False, fontfamily="DejaVu Sans")
        drawn = io.StringIO()
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        FigureCanvasSVG(self._figure).print_svg(drawn, metadata=nothing)  # type: ignore[no-untyped-call]
        data = base64.b64encode(_compact(drawn.getvalue()).encode()).decode()
        return Chart(f"data:image/svg+xml;base64,{data}", self._width, self._height)


def label(axis: Axis, show: Callable[[float], str], most: int | None = 5) -> None:
    """Show the ticks through `show`. With `most`, place up to that many at round numbers."""
    if most:
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: show(value)))


def as_percent(value: float) -> str:
    return f"{round(100 * value, 10):z,g}%"


def as_amount(value: float) -> str:
    """Short, and still distinct from the ticks beside it."""
    for size, letter in ((1e15, None), (1e9, "bn"), (1e6, "m"), (1e4, "k")):
        if abs(value) >= size:
            return (
                f"{value / (1e3 if letter == 'k' else size):,.7g}{letter}"
                if letter
                else f"{value:.3g}"
            )
    return f"{round(value, 12) if abs(value) > 1e-6 else value:z,.7g}"


def _dressed(axes: Axes) -> Axes:
    axes.patch.set_visible(False)
    for side, spine in axes.spines.items():
        spine.set(visible=side == "bottom", color=MUTED, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.grid(False)
    axes.grid(True, axis="y", color=RULE, linewidth=0.6, linestyle="-", alpha=1)
    axes.tick_params(colors=MUTED, labelsize=_FONT, top=False, right=False, direction="out", pad=3)
    axes.tick_params(axis="x", bottom=True, length=3, width=0.6)
    axes.tick_params(axis="y", left=False, length=0)
    axes.margins(x=0, y=0.06)
    return axes


def _compact(svg: str) -> str:
    """Half the size, and the same each time: matplotlib draws its ids at random."""
    svg = re.sub(r"\s+", " ", svg[svg.index("<svg") :]).replace("> <", "><")
    svg = re.sub(r' (?:d|x|y)="[^"]*"', lambda found: _SPARE_DIGITS.sub("", found[0]), svg)
    svg = re.sub(r'<!--.*?-->|(?<=<g) id="[^"]*"', "", svg)
    numbers: dict[str, int] = {}
    return re.sub(
        r'(?:(?<=id=")|(?<=#))(?:[mp][0-9a-f]{10}|C\w+_\w+_[0-9a-f]{10})\b',
        lambda found: f"i{numbers.setdefault(found[0], len(numbers))}",
        svg,
    )
