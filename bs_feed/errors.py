"""The errors and warnings that bs-feed raises."""

import sys
import warnings
from contextlib import AbstractContextManager
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class BsFeedError(Exception):
    """Base of every error that bs-feed raises on purpose."""


class InputError(BsFeedError, ValueError):
    """A value or a file cannot be used. The message names the cause and the mend."""


class InputTypeError(BsFeedError, TypeError):
    """An argument is of the wrong kind, or has a name that does not exist."""


class BsFeedWarning(UserWarning):
    """Something was changed, left out or assumed, and the result depends on it."""


def warn(message: str) -> None:
    """Issue a `BsFeedWarning` that points at the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, BsFeedWarning, stacklevel=level)


def quietly() -> AbstractContextManager[object]:
    """Around a copy or a trial of a market, which would repeat or pre-empt its warnings."""
    return warnings.catch_warnings(action="ignore", category=BsFeedWarning)
