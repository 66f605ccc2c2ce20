"""A warm start: an earlier model or an array, carried over to this run's columns and units."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...common.layout import Layout
from ...common.state import Array
from ...data.schema import Schema
from ...data.shards.scaling import Scaling
from ...errors import InputError
from ...model import Model
from ..result import Result


def read_start(given: Any) -> Model | Array:
    if isinstance(given, Result):
        return given._model
    if isinstance(given, str | os.PathLike):
        return Model.load(Path(given) if Path(given).is_file() else Path(given) / "model.npz")
    try:
        if np.isfinite(array := np.array(given, float)).all():
            return array
    except (TypeError, ValueError):
        pass
    raise InputError("init must be a run folder, a Result or an array of finite coefficients")


def start_from(earlier: Model | Array, schema: Schema, scaling: Scaling, layout: Layout) -> Array:
    """An array holds the coefficients in the user's units, and may end with the intercept."""
    given = np.atleast_2d(earlier.coef if isinstance(earlier, Model) else earlier)
    width = schema.features
    intercept = np.zeros(len(given)) + (earlier.intercept if isinstance(earlier, Model) else 0)
    if not isinstance(earlier, Model):
        if layout.intercept and given.shape[1:] == (layout.columns,):
            given, intercept = given[:, :-1], given[:, -1]
    elif set(names := earlier.schema.feature_names()) & set(schema.feature_names()):
        by_name = dict(zip(names, given.T, strict=True))
        for column, level in schema.baselines.items():  # which now lies in the intercept
            base = by_name.get(f"{column}={level}", 0 * intercept)
            intercept = intercept + base
            by_name |= {
                (name := f"{column}={value}"): by_name.get(name, 0) - base for value in schema.categories[column]
            }
        given = np.transpose([by_name.get(name, 0 * intercept) for name in schema.feature_names()])
    elif schema.index_base is not None and earlier.schema.index_base is not None:  # the last features may be unused
        given = np.pad(given, [(0, 0), (0, width)])[:, :width]
    if given.shape != (layout.classes, width):
        shape = " x ".join(map(str, given.shape))
        raise InputError(
            f"--init has {shape} coefficients, but this model has {layout.classes} x {width}; "
            "start from a run on the same columns and classes"
        )
    return layout.join(*scaling.from_raw(given, intercept))
