"""The first-order linear recurrence that every persistent quantity follows."""

import numpy as np

from bs_feed.core.array_types import Floats

# A constant carry is solved this many values at a time, so that its matrix stays in the cache.
_PART = 2048


def linear_recurrence(carry: float | Floats, drive: Floats, before: float) -> Floats:
    """Solve `x[t] = carry[t] * x[t - 1] + drive[t]`, where `x[-1]` is `before`.

    That is a bidiagonal system. BLAS solves it nearly as fast as `scipy.signal.lfilter`, lets
    `carry` vary, and loads in a third of the time, which every worker process pays.
    """
    from scipy.linalg import blas

    count = len(drive)
    part = min(count, _PART) if isinstance(carry, float) else count
    # The diagonal's row is never read, so it may hold the same as the other.
    bands = np.empty((2, part + 1), order="F")
    if isinstance(carry, float):
        bands.fill(-carry)
    else:
        bands[:, 0], bands[:, 1:] = 0.0, -carry
    values = np.empty(count + 1)
    values[0], values[1:] = before, drive
    for first in range(0, count, part or 1):
        rest = bands[:, : count - first + 1]
        values = blas.dtbsv(1, rest, values, offx=first, trans=1, diag=1, overwrite_x=1)
    return values[1:]
