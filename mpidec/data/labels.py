"""Labels: the user's numbers or words, and the -1 and +1 or real targets that losses take."""

import math
from typing import Any

import numpy as np

from ..errors import InputError, listed, shown
from ..state import Array
from .cells import clean, kind_of, number
from .schema import Record, Rows, Schema

MOST_LISTED = 1000  # labels that a node reports; more than two is an error or "the rest" anyway


def key_of(label: Any) -> float | str:
    """Labels with equal keys are one class: 1, +1 and 1.0, or Up and UP."""
    if not isinstance(label, str):
        return float(label) + 0.0
    value = number(text := clean(label))
    return text.casefold() if value is None else value + 0.0


def _order(key: float | str) -> tuple[bool, Any]:
    return isinstance(key, str), key


def _distinct(rows: Rows) -> tuple[list[Any], Array]:
    assert rows.labels is not None
    values, codes = np.unique(rows.labels, return_inverse=True)
    distinct = values.tolist()
    for k, label in enumerate(distinct):
        if kind_of(clean(label)) in ("missing", "infinite") if isinstance(label, str) else not math.isfinite(label):
            place = rows.place(int(np.argmax(codes == k)))
            raise InputError(f"{place}: the label is missing, NaN or infinite; fill it in or remove the row")
    return distinct, codes


def sort_codes(labels: Array) -> Array:
    """Integers that order the rows as their labels do."""
    values, codes = np.unique(labels, return_inverse=True)
    if labels.dtype.kind == "f":
        return codes
    keys = [key_of(value) for value in values.tolist()]
    position = {key: k for k, key in enumerate(sorted(set(keys), key=_order))}
    return np.array([position[key] for key in keys], dtype=int)[codes]


def survey(rows: Rows, positive: str | None) -> Record:
    """Each spelling's count and first place."""
    distinct, codes = _distinct(rows)
    _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
    wanted = None if positive is None else key_of(positive)
    return {
        label if isinstance(label, str) else repr(label): [int(counts[k]), rows.place(firsts[k])]
        for k, label in enumerate(distinct)
        if k < MOST_LISTED or key_of(label) == wanted
    }


def settle(schema: Schema, spellings: Record, positive: str | None, name: str) -> None:
    """Choose the two classes. Each is written as most rows write it."""
    written: dict[float | str, Any] = {}
    for spelling in sorted(spellings, key=lambda spelling: (-spellings[spelling][0], spelling)):
        key = key_of(spelling)
        whole = isinstance(key, float) and key.is_integer() and abs(key) < 2**53
        written.setdefault(key, int(key) if whole else key if isinstance(key, float) else clean(spelling))
    keys = sorted(written, key=_order)
    found = listed(repr(written[key]) for key in keys)
    where = f"column {shown(schema.target)} of {name}" if schema.target and schema.header else name
    if len(keys) < 2:
        raise InputError(f"{where} has only one class, {found}; a classifier needs rows of two")
    if positive is None and len(keys) > 2:
        rarest = min(spellings, key=lambda spelling: spellings[spelling][0])
        raise InputError(
            f"{where} has more than two classes: {found} (the rarest is first seen at {spellings[rarest][1]}); "
            "pass --positive LABEL for one against the rest, --loss squared for regression, or another --target"
        )
    chosen = keys[-1] if positive is None else key_of(positive)
    if chosen not in written:
        raise InputError(f"--positive {positive}: {where} has no such label, only {found}")
    schema.against_rest = len(keys) > 2
    other = f"not {written[chosen]}" if schema.against_rest else written[keys[keys[0] == chosen]]
    schema.classes = [other, written[chosen]]


def encode(rows: Rows, schema: Schema) -> Array:
    assert rows.labels is not None
    if not schema.classes and rows.labels.dtype.kind == "f" and np.isfinite(rows.labels).all():
        return np.ascontiguousarray(rows.labels)
    distinct, codes = _distinct(rows)
    signs = {key_of(label): sign for label, sign in zip(schema.classes, (-1.0, 1.0), strict=False)}
    targets = []
    for k, label in enumerate(distinct):
        key = key_of(label)
        target = signs.get(key, -1.0 if schema.against_rest else None) if signs else key
        if not isinstance(target, float):
            place = rows.place(int(np.argmax(codes == k)))
            if signs:
                raise InputError(f"{place}: the label {label!r} is not one of the training labels, {schema.classes}")
            raise InputError(
                f"{place}: the target {shown(label)} is not a number; "
                "correct it, choose another --target, or use a classification --loss"
            )
        targets.append(target)
    return np.array(targets, dtype=float)[codes]
