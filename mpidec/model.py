"""A fitted model and `model.npz`. It takes raw rows, whatever scaling training used."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .common.files import check_format, replacing
from .common.state import Array
from .data.matrix import Matrix, times
from .data.schema import Schema
from .data.shards.scaling import unit_rows
from .errors import InputError
from .problems.losses import BUILT_IN, FIRST_LOSSES, Loss

MODEL_FORMAT = 8
MOST_PADDING = 250_000_000  # characters
# Before format 3, a model did not say whether its loss was built in or a script's own of the same name.
_BUILT_IN_BY_FORMAT = {1: FIRST_LOSSES, 2: (*FIRST_LOSSES, "softmax", "poisson", "quantile")}


def _padded(names: list[str]) -> Array:
    """An array gives every name the room of the longest. Where that is wasteful and large, only the schema has them."""
    room = len(names) * max(map(len, names), default=0)
    return np.array([] if room > max(MOST_PADDING, 10 * sum(map(len, names))) else names, dtype=str)


@dataclass(frozen=True)
class Model:
    """For rows in the user's own units."""

    coef: Array
    intercept: Any  # a number, or for softmax one for each class
    schema: Schema
    loss: str | None  # None for a barycenter or a function's minimiser
    unit_rows: bool = False
    built_in: bool = False  # of the loss
    status: str | None = None  # of its run, where that is known

    @property
    def family(self) -> Loss:
        """What turns predictors into predictions. A script's own loss has no link."""
        return BUILT_IN[str(self.loss)] if self.built_in else Loss()

    @property
    def classes(self) -> Array:
        """The negative and the positive label, all labels of a softmax, or nothing."""
        return np.array(self.schema.classes, dtype=self.schema.label_type)

    def predictors(self, matrix: Matrix, offsets: Array | None = None) -> Array:
        """For softmax, a column for each class."""
        matrix = unit_rows(matrix) if self.unit_rows else matrix
        if self.coef.ndim > 1:
            return np.column_stack([times(matrix, np.ascontiguousarray(part)) for part in self.coef]) + self.intercept
        return times(matrix, self.coef) + (self.intercept if offsets is None else self.intercept + offsets)

    @staticmethod
    def choices(predictors: Array) -> Array:
        """The number of each row's class."""
        return predictors.argmax(axis=1) if predictors.ndim > 1 else (predictors > 0).astype(int)

    def labels(self, predictors: Array) -> Array:
        if self.schema.classes:
            return self.classes[self.choices(predictors)]
        return self.family.prediction(predictors)

    def save(self, path: Path, private: bool = False) -> None:
        description = {name: getattr(self, name) for name in ("loss", "unit_rows", "built_in", "status")}
        description["schema"] = vars(self.schema)
        with replacing(path, private) as file:
            np.savez(
                file,
                format=MODEL_FORMAT,
                coef=self.coef,
                intercept=self.intercept,
                classes=np.array(self.schema.classes),  # never objects, which would need a pickle
                feature_names=_padded(self.schema.feature_names()),
                description=np.frombuffer(json.dumps(description).encode(), dtype=np.uint8),
            )

    @classmethod
    def load(cls, path: Path) -> "Model":
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as saved:
                check_format(path, number := saved["format"].item(), MODEL_FORMAT)
                about = json.loads(saved["description"].tobytes())
                schema = Schema.from_record(about["schema"])
                intercept = saved["intercept"] if saved["intercept"].ndim else float(saved["intercept"])
                loss = about["loss"]
                built_in = about["built_in"] if "built_in" in about else loss in _BUILT_IN_BY_FORMAT[number]
                if built_in and loss not in BUILT_IN:
                    raise InputError(f"{path} has the loss {loss!r}, which this mpidec lacks; upgrade mpidec")
                return cls(saved["coef"], intercept, schema, loss, about["unit_rows"], built_in, about.get("status"))
        except FileNotFoundError:
            raise InputError(f"{path}: no such file; name the folder of a run that has ended") from None
        except InputError:
            raise
        except Exception as error:  # zipfile, zlib and NumPy each have their own
            raise InputError(f"{path} is damaged or was not written by mpidec ({error})") from None
