"""Make real bars fit to learn from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class Cleaned:
    """Bars ready for fitting, and what was done to them."""

    prices: pd.DataFrame
    notes: tuple[str, ...]
    real_opens: NDArray[np.bool_]
    real_ranges: NDArray[np.bool_]


def clean_for_fit(prices: pd.DataFrame) -> Cleaned:
    """Mark which parts of the bars are there to learn from."""
    opens = np.full(len(prices), "open" in prices)
    ranges = np.full(len(prices), "high" in prices and "low" in prices)
    return Cleaned(prices, (), opens, ranges)
