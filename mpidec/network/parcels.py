"""Arrays of any shape and type as messages. An envelope of fixed size tells the receiver what to expect."""

import math
from typing import Any

import numpy as np

from ..common.state import Array
from ..errors import InputError

MOST_AXES = 6
ENVELOPE = 2 + MOST_AXES  # the type's letter, or 0 for no message; the count of axes; their lengths


def as_parcel(message: Any) -> Array:
    try:
        array = np.asarray(message)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "biufc" or array.ndim > MOST_AXES:
        raise InputError(f"network.exchange sends arrays of numbers, not {message!r:.60}")
    return array.astype(array.dtype.char, order="C", copy=False)


def envelope_of(parcel: Array | None) -> list[int]:
    about = [] if parcel is None else [ord(parcel.dtype.char), parcel.ndim, *parcel.shape]
    return about + [0] * (ENVELOPE - len(about))


def bytes_of(envelope: list[int]) -> int:
    letter, axes, *lengths = envelope
    return np.dtype(chr(letter)).itemsize * math.prod(lengths[:axes]) if letter else 0


def opened(envelope: list[int], content: Array) -> Array:
    letter, axes, *lengths = envelope
    return content.copy().view(chr(letter)).reshape(lengths[:axes])
