"""Times as backtrader keeps them: days since the year 1, in a float."""

from datetime import date

import numpy as np
from numpy.typing import NDArray

DAY = 86_400
EPOCH_ORDINAL = date(1970, 1, 1).toordinal()

# backtrader rounds a time up to the next second only from this close.
_FORGIVEN_SECONDS = 9e-6


def to_numbers(seconds: NDArray[np.int64]) -> NDArray[np.float64]:
    """Turn seconds since 1970 into the floats that `backtrader.date2num` gives.

    From the year 2872 a float is so coarse that the nearest one can decode to the second before.
    There, and only there, the next float up is returned instead.
    """
    days, clock = np.divmod(seconds, DAY)
    midnight = (days + EPOCH_ORDINAL).astype(np.float64)
    numbers: NDArray[np.float64] = midnight + clock / DAY
    early = clock - (numbers - midnight) * DAY > _FORGIVEN_SECONDS
    numbers[early] = np.nextafter(numbers[early], np.inf)
    return numbers
