"""Counts and dates as messages give them."""

from typing import Any

import numpy as np
import pandas as pd


def counted(count: int | np.integer, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def when(label: Any) -> str:
    """A bar's date, with its time if it has one; its number where there are no dates."""
    if isinstance(label, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(label)).removesuffix(":00").removesuffix(" 00:00")
    return f"bar {label}"
