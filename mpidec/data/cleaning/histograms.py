"""The rows of a barycenter problem: histograms on a grid."""

import math
import re

import numpy as np

from ...common.state import Array
from ...errors import InputError, listed, shown
from .. import memory
from ..limits import MAX_AXIS
from ..matrix import to_dense, with_width
from ..schema import Rows, Schema


def parse_support(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[1-9][0-9]{0,9}([xX][1-9][0-9]{0,9})*", text):
        raise InputError(f"--support {text}: give the bins along each axis, as in 100 or 8x8")
    shape = tuple(map(int, text.lower().split("x")))
    if max(shape) > MAX_AXIS:
        raise InputError(f"--support {text}: an axis has at most {MAX_AXIS} bins")
    return shape


def as_histograms(rows: Rows, schema: Schema, support: str, name: str, image_shape: tuple[int, ...]) -> Array:
    shape = parse_support(support)
    bins = math.prod(shape)
    axes, image_axes = ([size for size in sizes if size > 1] for sizes in (shape, image_shape))
    if len(axes) > 1 and len(image_axes) > 1 and axes != image_axes:
        own = "x".join(map(str, image_shape))
        raise InputError(f"{name} holds arrays of shape {own}, but --support is {support}; pass --support {own}")
    memory.require(
        200 * bins * max(1, rows.matrix.shape[0]), f"--support {support} has {bins:,} bins for each histogram"
    )
    if schema.categories:
        raise InputError(f"{name} has text in {listed(map(shown, schema.categories))}; histograms hold only numbers")
    sparse_and_short = schema.index_base is not None and schema.features < bins  # the last bins may be empty
    if schema.features != bins and not sparse_and_short:
        raise InputError(
            f"{name} has rows of {schema.features} values, but --support {support} has {bins} bins; "
            "correct --support, or --drop a label column"
        )
    mass = to_dense(with_width(rows.matrix, bins))
    for row in np.flatnonzero((mass < 0).any(axis=1))[:1]:
        raise InputError(f"{rows.place(row)}: negative mass, {mass[row].min():g}; histograms must be at least 0")
    for row in np.flatnonzero(~mass.any(axis=1))[:1]:
        raise InputError(f"{rows.place(row)}: the histogram is all zero; remove the row")
    mass = mass / mass.max(axis=1, keepdims=True)  # so that the sum cannot overflow
    return mass / mass.sum(axis=1, keepdims=True)
