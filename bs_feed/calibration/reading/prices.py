"""Read a plain table of prices."""

from pathlib import Path

import pandas as pd

_FIELDS = ["open", "high", "low", "close", "volume", "adj_close"]


def read_prices(source: object) -> pd.DataFrame:
    """The bars of one asset, oldest first."""
    if isinstance(source, str | Path):
        frame = pd.read_csv(source, index_col=0, parse_dates=True)
    elif isinstance(source, pd.DataFrame):
        frame = source
    else:
        frame = pd.DataFrame({"close": source})
    frame = frame.rename(columns=lambda name: str(name).lower().replace(" ", "_"))
    frame = frame[[field for field in _FIELDS if field in frame]].astype(float)
    return frame.dropna(subset="close").sort_index().rename_axis("datetime")


def read_many(source: object) -> dict[str, pd.DataFrame]:
    """The bars of each asset in `source`."""
    return {Path(source).stem if isinstance(source, str | Path) else "": read_prices(source)}
