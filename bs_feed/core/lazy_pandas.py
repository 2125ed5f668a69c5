"""`pd`, which imports pandas when it is first used.

pandas takes longer to load than a short run takes, and most workers never need it. A module that
uses this needs `from __future__ import annotations`.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["pd"]

if TYPE_CHECKING:
    import pandas as pd
else:

    class _Pandas:
        def __getattr__(self, name):
            if name.startswith("__"):  # tools such as doctest and pickle probe for these
                raise AttributeError(name)
            return getattr(importlib.import_module("pandas"), name)

    pd = _Pandas()
