"""Apply a run's model to a file, with the columns, scaling and labels of the training data."""

import os
import stat
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .common.declaring import Role
from .common.files import read_json, replacing
from .common.spreadsheets import csv_of
from .common.state import Array
from .data.readers.formats import open_source
from .data.readers.locate import locate, reading_of
from .driver.mpi import launcher
from .errors import InputError
from .frontend import cli
from .model import Model
from .options import names_with


def _predict(parser: cli.Parser, argv: Sequence[str] | None) -> int:
    arguments = parser.parse_args(argv)
    if (
        not arguments.output
        and launcher.by_mpirun()
        and not launcher.is_first_task()
        and not stat.S_ISREG(os.fstat(1).st_mode)
    ):
        return 0  # mpirun joins its tasks' output, which should hold the table once
    options = cli.options_from(arguments)
    folder = Path(arguments.run)
    model_path = folder if folder.is_file() else folder / "model.npz"
    model = Model.load(model_path)
    if model.loss is None:
        raise InputError(
            f"{folder} holds a barycenter or a function's minimiser, which predicts nothing; it is `coef` in model.npz"
        )
    path = locate(arguments.data)
    output = Path(arguments.output) if arguments.output else None
    if output and output.exists() and any(Path(p).exists() and output.samefile(p) for p in (path, model_path)):
        raise InputError(f"--output {output} is an input of this command; choose another name")
    reading = reading_of(
        options, labelled=False, known=model.schema, keep=tuple(arguments.keep), impute=arguments.impute
    )
    source = open_source(path, reading)
    rows = source.rows(model.schema, None)
    if arguments.keep and not rows.kept or model.schema.offset and rows.offsets is None:
        raise InputError(
            f"{'--keep' if arguments.keep else 'the offset'} names a table's column, but {path} is no table"
        )
    predictors = model.predictors(rows.matrix, rows.offsets)
    present = np.ones(len(predictors), bool) if rows.present is None else rows.present
    if not len(present):
        raise InputError(f"{path} has no rows")
    if (status := model.status or _recorded_status(model_path)) not in (None, "converged"):
        print(f"mpidec: warning: this model had not converged; its run ended with the status {status}", file=sys.stderr)
    for note in dict.fromkeys(source.notes):
        print(f"note: {note}", file=sys.stderr)

    def spread(values: Array) -> list[Any]:
        """A row without features keeps its place, with an empty cell."""
        given = iter(values.tolist())
        return [next(given) if here else "" for here in present]

    table = {"prediction": spread(model.labels(predictors))}
    family = model.family
    about = ""
    if family.multiclass:
        chances = zip(model.schema.classes, family.probabilities(predictors).T, strict=True)
        table |= {f"probability_{label}": spread(own) for label, own in chances}
    elif family.has_probabilities:
        table["probability"] = spread(family.probabilities(predictors)[:, 1])
        about = f"; probability is that of {model.schema.classes[1]!r}"
    text = csv_of([*rows.kept.items(), *table.items()])
    if not output:
        sys.stdout.buffer.write(text.encode())
    elif output.exists() and not output.is_file():  # a device or a pipe must not be replaced
        output.write_bytes(text.encode())
    else:
        output.parent.mkdir(parents=True, exist_ok=True)
        with replacing(output) as file:
            file.write(text.encode())
        print(f"wrote {present.sum():,} predictions to {output}{about}")
    return 0


def _recorded_status(model_path: Path) -> str | None:
    """Before format 8, only the summary had it."""
    summary = model_path.with_name("summary.json")
    if model_path.name != "model.npz" or not summary.exists():
        return None
    from .driver.files.folder import RUN_FORMAT

    return read_json(summary, RUN_FORMAT)["status"]


def main(argv: Sequence[str] | None = None) -> int:
    parser = cli.Parser("predict", __doc__)
    parser.add_argument("run", metavar="RUN_DIR", help="a run folder, or its model.npz")
    parser.add_argument("--data", metavar="PATH", required=True, help="the rows; labels may be absent")
    parser.add_argument("--output", metavar="FILE", help="the CSV to write (standard output)")
    parser.add_argument("--keep", metavar="COLUMN", action="append", default=[], help="copy this column, such as an id")
    parser.add_argument(
        "--impute", action="store_true", help="take a gap or a level that training never saw as the mean or first level"
    )
    parser.add_options(names_with(Role.FILE_DIALECT))
    return cli.serial(lambda: _predict(parser, argv))


if __name__ == "__main__":
    cli.as_process(main)
