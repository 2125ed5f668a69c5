"""Carrying a user's code to another process."""

import pickle
from typing import Any

import cloudpickle


def pack(obj: object) -> bytes:
    """`obj` as bytes that `unpack` can read in another process."""
    return bytes(cloudpickle.dumps(obj))


def unpack(packed: bytes) -> Any:
    """The object that `pack` was given."""
    return pickle.loads(packed)
