"""Rows that are already numbers: a script's arrays, `.npz` files and the built-in problem."""

import math
import zlib
from dataclasses import replace
from typing import IO, Any

import numpy as np

from ...common.state import Array
from ...errors import InputError, listed
from .. import memory
from ..limits import MAX_FEATURES
from ..matrix import Csr, Matrix, first_row_not_finite, with_width
from ..schema import Reading, Record, Rows, Schema, Source, Split
from . import frames
from .text import open_binary

_ROW_KEYS = ("X", "x", "A", "features", "data", "histograms", "images", "arr_0")
_LABEL_KEYS = ("y", "Y", "b", "labels", "label", "target", "targets", "arr_1")


def as_matrix(rows: Any, name: str, flatten: bool = False, lazily: bool = False) -> Matrix:
    """A NumPy array or any SciPy sparse matrix as finite floats. The caller's arrays are never changed.

    If `lazily`, an array of smaller numbers keeps its type, for `compact` to convert.
    """
    matrix: Matrix
    try:
        if hasattr(rows, "tocsr"):
            if np.iscomplexobj(rows):
                raise ValueError("Complex data not supported")
            rows = rows.tocsr()
            rows.check_format(full_check=True)
            if not rows.has_canonical_format:
                rows = rows.copy()
                rows.sum_duplicates()
            matrix = Csr.of(rows.indptr, rows.indices, rows.data, rows.shape[1])
        else:
            is_plain = type(rows) is np.ndarray and rows.dtype.kind in "biuf" and rows.itemsize <= 8
            dense = rows if lazily and is_plain else frames.as_floats(rows)
            if dense.ndim > 2 and flatten:
                dense = dense.reshape(len(dense), math.prod(dense.shape[1:]))
            matrix = dense.reshape(0, 0) if dense.shape == (0,) else dense
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"{name} is not a matrix of real numbers ({error})") from None
    if len(matrix.shape) != 2:
        raise InputError(
            f"{name} must have two axes, rows and features, but its shape is {matrix.shape}. Reshape your data"
        )
    if matrix.shape[1] > MAX_FEATURES:
        raise InputError(f"{name} has {matrix.shape[1]:,} features, above the limit of {MAX_FEATURES:,}")
    return matrix


def as_labels(labels: Any, count: int, name: str) -> Array:
    array = np.asarray(labels)
    if array.shape not in ((count,), (count, 1)):
        raise InputError(f"{name}: {count} rows need {count} labels, but the labels have shape {array.shape}")
    array = array.reshape(count)
    gaps = np.ma.getmaskarray(labels).reshape(count) if frames.is_masked(labels) else np.zeros(count, bool)
    gaps = gaps | (frames.missing_objects(array) if array.dtype.kind == "O" else array != array)
    if gaps.any():
        raise InputError(
            f"{name}, row {gaps.argmax()}: the label is missing, NaN or infinite; fill it in or remove the row"
        )
    if array.dtype.kind == "c":
        raise InputError(f"{name}: Complex data not supported as labels")
    return array


def as_column(values: Any, count: int, name: str) -> Array:
    try:
        column = frames.as_floats(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be numbers, one for each row ({error})") from None
    if column.shape not in ((), (count,)):
        raise InputError(f"{name} must have the shape ({count},), not {column.shape}")
    return np.array(np.broadcast_to(column, count))


class Arrays(Source):
    def __init__(self, name: str, rows: Any, labels: Any, reading: Reading, **columns: Any) -> None:
        """A script's `columns` are the rows' `weights` and `offsets`, or None for each."""
        self.name = name
        self.notes = []
        self._reading = reading
        self._columns = columns
        self._is_a_scripts = bool(columns)  # which no split divides
        self.image_shape: tuple[int, ...] = ()
        self._given = rows, labels
        self._taken: Rows | None = None

    def layout(self) -> Record:
        rows = self._given[0]
        return {"kind": "array", **(frames.layout_of(rows) if frames.is_frame(rows) and len(rows.columns) else {})}

    def _load(self, split: Split | None) -> tuple[Any, Any, Array | None]:
        """This node's rows and labels, and their numbers in the whole if they are only a part."""
        rows, labels = self._given
        if split is None:
            return rows, labels, None
        wanted = split(len(rows), lambda: labels)
        return rows[wanted], labels[wanted], wanted

    def _take(self, schema: Schema, split: Split | None) -> Rows:
        if self._taken is None:
            rows, labels, wanted = self._load(split)
            if frames.is_frame(rows):
                rows = frames.matrix_of(rows, schema, self.name)
            self.image_shape = np.shape(rows[0]) if isinstance(rows, list) and rows else getattr(rows, "shape", ())[1:]
            trains = self._reading.labelled and self._reading.known is None
            matrix = as_matrix(rows, self.name, flatten=not self._reading.labelled, lazily=trains)
            if self._reading.labelled and labels is None:
                raise InputError(f"{self.name} has no labels: this requires y to be passed, but the target y is None")
            labels = as_labels(labels, matrix.shape[0], self.name) if self._reading.labelled else None
            name = self.name  # so that the rows do not refer back to their source, and are freed with it
            self._taken = Rows(matrix, labels, lambda k: f"{name}, row {k if wanted is None else wanted[k]}")
            for key, given in self._columns.items():
                setattr(
                    self._taken,
                    key,
                    None if given is None else as_column(given, matrix.shape[0], f"{self.name}: {key}"),
                )
            self._taken.literal = True
            if (row := first_row_not_finite(matrix, self._reading.team)) is not None:
                raise InputError(f"{self._taken.place(row)} holds NaN or an infinity; fill it in or drop the row")
        return self._taken

    def plain_rows(self) -> Rows | None:
        return self._take(Schema(), None) if self._is_a_scripts and not frames.is_frame(self._given[0]) else None

    def survey(self, schema: Schema, split: Split | None) -> Record:
        count, width = self._take(schema, split).matrix.shape
        return {"rows": count, "width": width}

    def rows(self, schema: Schema, split: Split | None) -> Rows:
        taken = self._take(schema, split)
        count, width = taken.matrix.shape
        if count and width != schema.features:
            cure = "the missing last ones are 0" if width < schema.features else "the extra last ones are ignored"
            if schema.types:
                raise InputError(f"{self.name} has {width} unnamed columns, but the data frames have {schema.features}")
            if not isinstance(taken.matrix, Csr):  # only a sparse matrix numbers its columns
                others = "the model has" if self._reading.known else "another rank has"
                raise InputError(
                    f"{self.name} has {width} columns, but {others} {schema.features}; all need the same columns in "
                    "the same order, so give an encoder its categories in advance"
                )
            self.notes.append(f"{self.name} has {width} features, not {schema.features}; {cure}")
        return replace(taken, matrix=with_width(taken.matrix, schema.features))


class NoRows(Arrays):
    """An empty file, which fits in with shards of any format."""

    def __init__(self, name: str, reading: Reading) -> None:
        super().__init__(name, [], [], reading)

    def layout(self) -> Record:
        return {}


class NpzFile(Arrays):
    """`X` and `y`, or the members that `scipy.sparse.save_npz` writes and `y`."""

    def __init__(self, path: str, reading: Reading) -> None:
        super().__init__(path, None, None, reading)

    def _load(self, split: Split | None) -> tuple[Any, Any, Array | None]:
        import zipfile

        try:
            with open_binary(self.name) as file, np.load(file, allow_pickle=False) as archive:
                return self._members(archive, split)
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise InputError(f"{self.name} is a truncated or damaged archive ({error}); copy it again") from None
        except (ValueError, KeyError, TypeError, IndexError) as error:
            raise InputError(f"{self.name} does not hold plain arrays of rows ({error})") from None

    def _members(self, archive: Any, split: Split | None) -> tuple[Any, Any, Array | None]:
        names = archive.files
        whole = sum(
            item.file_size
            for item in archive.zip.infolist()
            if item.filename[:-4] not in _ROW_KEYS or "indptr" in names
        )
        memory.require(2 * whole, f"{self.name} unpacks to {whole:,} bytes")
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(f"{self.name} is a spreadsheet; export the sheet as CSV")
        label_key = next((key for key in _LABEL_KEYS if key in names), None) if self._reading.labelled else None
        row_key = next((key for key in _ROW_KEYS if key in names), names[0] if len(names) == 1 else None)
        if row_key is None or self._reading.labelled and label_key is None:
            raise InputError(f"{self.name} holds {listed(names)}; save it with numpy.savez(path, X=X, y=y)")
        labels = archive[label_key] if label_key else None

        def choose(count: int) -> Array:
            checked = np.zeros(0) if labels is None else as_labels(labels, count, self.name)
            return split(count, lambda: checked) if split else np.arange(count)

        if "indptr" in names or "row" in names:
            rows = _sparse_member(archive)
            wanted = choose(rows.shape[0])
            rows = rows[wanted]
        else:
            with archive.zip.open(f"{row_key}.npy") as member:
                rows, wanted = _chosen_rows(member, choose)
        return rows, None if labels is None else labels[wanted], wanted


def _sparse_member(archive: Any) -> Any:
    from scipy import sparse

    shape = tuple(archive["shape"])
    layout = archive["format"].astype(str) if "format" in archive else "csr"
    if "row" in archive:
        return sparse.coo_matrix((archive["data"], (archive["row"], archive["col"])), shape=shape).tocsr()
    build = sparse.csc_matrix if layout == "csc" else sparse.csr_matrix
    matrix = build((archive["data"], archive["indices"], archive["indptr"]), shape=shape)
    matrix.check_format(full_check=True)
    return matrix.tocsr()


def _chosen_rows(member: IO[bytes], choose: Any) -> tuple[Array, Array]:
    """Stream an `.npy` member and keep only the chosen rows."""
    formats = np.lib.format
    first_version = formats.read_magic(member) == (1, 0)
    shape, fortran, dtype = (formats.read_array_header_1_0 if first_version else formats.read_array_header_2_0)(member)
    if dtype.hasobject:
        raise ValueError("it holds Python objects, which are never unpickled")
    memory.require(16 * shape[0], f"the archive holds an array of shape {shape}")
    wanted = choose(shape[0])
    row_bytes = max(1, math.prod(shape[1:]) * dtype.itemsize)
    memory.require(
        math.prod(shape[1:]) * (shape[0] if fortran else len(wanted)) * (dtype.itemsize + 9),
        f"the archive holds an array of shape {shape}",
    )
    if fortran:
        return np.frombuffer(member.read(), dtype).reshape(shape, order="F")[wanted], wanted
    rows = np.empty((len(wanted), *shape[1:]), dtype)
    step = max(1, (1 << 20) // row_bytes)
    for first in range(0, shape[0], step):
        count = min(step, shape[0] - first)
        block = np.frombuffer(member.read(count * row_bytes), dtype).reshape(count, *shape[1:])
        low, high = np.searchsorted(wanted, [first, first + count])
        rows[low:high] = block[wanted[low:high] - first]
    return rows, wanted


def built_in(classifies: bool) -> Arrays:
    """5,000 rows of 40 correlated features around a planted model. It is the same for every --seed."""
    random = np.random.RandomState(0)  # the legacy stream is frozen across NumPy versions
    rows = random.standard_normal((5000, 40)) * np.geomspace(1, 0.03, 40)
    rows[:, 1:] += 0.5 * rows[:, :-1]
    signal = rows @ random.standard_normal(40) + 0.5 * random.standard_normal(5000)
    return Arrays("the built-in problem", rows, np.sign(signal) if classifies else signal, Reading())
