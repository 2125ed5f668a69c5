"""Counts, dates, fractions and control characters as messages show them."""

from __future__ import annotations

import re
from typing import Any, SupportsInt

from bs_feed.core.lazy_pandas import pd

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def counted(count: SupportsInt, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def when(label: Any) -> str:
    """A bar's date, with its time if it has one; its number where there are no dates."""
    import numpy as np

    if isinstance(label, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(label)).removesuffix(":00").removesuffix(" 00:00")
    return f"bar {label}"


def percent(fraction: float) -> str:
    """A fraction in a sentence: three digits at most, and no trailing zeros."""
    return f"{float(f'{100 * fraction:.3g}'):z,g}%"


def duration(years: float) -> str:
    """Trading time in a sentence, as the calendar time that it takes."""
    for unit, a_year in (("years", 1), ("months", 12), ("weeks", 52), ("days", 365)):
        if years * a_year >= 2 or (unit == "years" and years >= 1):
            return f"{years * a_year:,.1f} {unit}"
    return "under 2 days"


def escape_controls(text: str) -> str:
    """With every character that would act on a terminal spelt out, but for tabs and newlines."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
