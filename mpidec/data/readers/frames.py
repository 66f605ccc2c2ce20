"""Data frames of pandas and polars, whose columns are matched by name. Neither library is imported."""

import sys
from typing import Any

import numpy as np

from ...common.state import Array
from ...errors import InputError, listed, shown
from ..schema import Record, Schema

_REINDEX = "if it is a dummy whose level no row there has, add it by frame.reindex(columns=names, fill_value=0)"


def is_frame(rows: Any) -> bool:
    return hasattr(rows, "columns") and hasattr(rows, "to_numpy") and not isinstance(rows, np.ndarray)


def is_masked(values: Any) -> bool:
    """Without importing `numpy.ma`, which is slow, and which whoever made such an array has done."""
    return "numpy.ma" in sys.modules and np.ma.isMaskedArray(values)


def as_floats(values: Any) -> Array:
    """Whatever marks a missing value becomes NaN: NaT, None, pandas' NA and a mask."""
    if is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.filled()))
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported")
    if array.dtype.kind in "mM":
        return np.where(np.isnat(array), np.nan, array.astype(float))
    if array.dtype.kind == "O":
        array = np.where(missing_objects(array), np.nan, array)
    return np.asarray(array, dtype=float)


def missing_objects(array: Array) -> Array:
    def is_missing(value: Any) -> bool:
        return (
            value is None
            or type(value).__name__ in ("NAType", "NaTType")
            or isinstance(value, float | np.generic)
            and value != value
        )

    return np.frompyfunc(is_missing, 1, 1)(array).astype(bool)


def _columns(frame: Any) -> list[Any]:
    series = [column for _, column in frame.items()] if hasattr(frame, "items") else frame.get_columns()
    zoned = (column.dt.tz_convert(None) if getattr(column.dtype, "tz", None) else column for column in series)
    return [np.asarray(column) for column in zoned]


def layout_of(frame: Any) -> Record:
    """Nothing if the columns are only numbered."""
    names = [str(name) for name in frame.columns]
    if list(frame.columns) == list(range(len(names))) or len(set(names)) < len(names):
        return {}
    types = {}
    for name, column in zip(names, _columns(frame), strict=True):
        types[name] = str(column.dtype) if column.dtype.kind in "mM" else ""
    return {"frame": types}


def agree_on_columns(layouts: list[tuple[Record, str]], notes: list[str]) -> Schema:
    """The order is that of the first frame."""
    types: dict[str, str] = {}
    for layout, _ in layouts:
        for name, kind in layout["frame"].items():
            types[name] = types.get(name) or kind
    for layout, owner in layouts:
        if absent := [shown(name) for name in types if name not in layout["frame"]]:
            raise InputError(f"{owner} lacks the column {listed(absent)}, which another rank has; {_REINDEX}")
    if len({tuple(layout["frame"]) for layout, _ in layouts}) > 1:
        notes.append(f"the ranks' columns differ in order, so they are matched by name: {listed(map(shown, types))}")
    return Schema(columns=list(types), header=bool(types), types=types)


def matrix_of(frame: Any, schema: Schema, owner: str) -> Array:
    """In the order of the schema, if both have names."""
    columns = _columns(frame)
    names = [str(name) for name in frame.columns]
    if schema.types and layout_of(frame):
        own = dict(zip(names, columns, strict=True))
        if extra := [shown(name) for name in own if name not in schema.types]:
            raise InputError(f"{owner} has the column {listed(extra)}, which the training rows lack")
        if absent := [shown(name) for name in schema.types if name not in own]:
            raise InputError(f"{owner} lacks the column {listed(absent)}; {_REINDEX}")
        names = schema.columns
        columns = [own[name] for name in schema.columns]
    matrix = np.empty((len(frame), len(columns)))
    for k, (name, column) in enumerate(zip(names, columns, strict=True)):
        unit = schema.types.get(name, "")
        try:  # a time counts in the unit that the training rows had
            matrix[:, k] = as_floats(column.astype(unit) if unit else column)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{owner}, column {shown(name)}: not real numbers ({error}); one-hot encode it or drop it"
            ) from None
    return matrix
