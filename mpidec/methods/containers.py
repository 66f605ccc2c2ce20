"""The attributes of a script's own method, as plain arrays for a checkpoint.

Those can be arrays, numbers, text and generators, and dictionaries, lists, tuples, sets and deques of them.
"""

import inspect
import io
import json
import pickle
import zlib
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..common.state import Array

_SEQUENCES = {kind.__name__: kind for kind in (list, tuple, set, deque)}
KINDS = (dict, *_SEQUENCES.values())


def packed(container: Any) -> list[Array] | None:
    """Its outline, and then its arrays. None if it holds anything else."""
    arrays: list[Array] = []

    def outline(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            arrays.append(np.asarray(value))
            return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays)}
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, np.random.Generator):
            return {"generator": value.bit_generator.state}
        if isinstance(value, dict):
            return {"dict": [[outline(key), outline(item)] for key, item in value.items()]}
        if type(value) not in KINDS:
            raise TypeError
        return {type(value).__name__: [outline(item) for item in value], "most": getattr(value, "maxlen", None)}

    try:
        return [np.array(json.dumps(outline(container))), *arrays]
    except TypeError:
        return None


def digest(value: Any, shared: tuple[object, ...]) -> object:
    """What changes when a value does that `packed` cannot take. The `shared` objects are no part of any value.

    Python's pickler only walks the value here, and what it writes is never read.
    """

    class Walker(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            is_fixed = inspect.isroutine(part) or inspect.isclass(part) or inspect.ismodule(part)
            return id(part) if is_fixed or any(part is other for other in shared) else None

    written = io.BytesIO()
    try:
        Walker(written).dump(value)
    except Exception:  # as a library's factorisation does, which is then taken to be constant. An iterator is not
        return object() if isinstance(value, Iterator) else id(value)
    return zlib.crc32(written.getvalue())


def unpacked(arrays: list[Array], fresh: Any) -> Any:
    """`fresh` is what `init` has made in its place. A dictionary keeps that one's class, and so its default."""

    def build(part: Any, like: Any = None) -> Any:
        if not isinstance(part, dict):
            return part
        kind, content = next(iter(part.items()))
        if kind in ("array", "scalar"):
            return arrays[content].copy() if kind == "array" else arrays[content][()]
        if kind == "generator":
            bits = getattr(np.random, content["bit_generator"])()
            bits.state = content
            return np.random.Generator(bits)
        if kind == "dict":
            before = like if isinstance(like, dict) else {}
            found = defaultdict(before.default_factory) if isinstance(before, defaultdict) else type(before)()
            for outlined, item in content:
                key = build(outlined)
                found[key] = build(item, before.get(key))
            return found
        items = [build(item) for item in content]
        return deque(items, part["most"]) if kind == "deque" else _SEQUENCES[kind](items)

    return build(json.loads(arrays[0].item()), fresh)
