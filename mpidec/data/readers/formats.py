"""Telling a file's format from its content. A rank imports only the reader that it needs."""

import re

from ...common.declaring import Role, flag
from ...errors import InputError
from ...options import names_with
from ..schema import Reading, Source
from .text import guess_encoding, open_binary

_WORKBOOK = rb"\[Content_Types\]\.xml|xl/|opendocument\.spreadsheet|docProps/"
_OTHER_ARCHIVES = rb"(?s)7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]"  # 7-Zip, RAR, zstd and tar
_ARFF = r"(?i)\A(?:[\s\ufeff]|%[^\r\n]*[\r\n])*@(relation|attribute)\s"
_PAIRS = re.compile(r"\s*([^\s;\"]+\s+)?(qid:\S+|[0-9]+:[^\s:,;]+)(\s|$)")
_LONE_NUMBER = re.compile(r"\s*[-+.0-9eE]+\s*")
_TABLE_ENDINGS = tuple(f".{kind}{packed}" for kind in ("csv", "tsv") for packed in ("", ".gz", ".bz2", ".xz"))
_DIALECT = [name for name in names_with(Role.FILE_DIALECT) if name != "na_values"]  # which any table heeds
HEAD_BYTES, SAMPLE_LINES = 1 << 16, 500


def open_source(path: str, reading: Reading) -> Source:
    with open_binary(path) as file:
        head = file.read(HEAD_BYTES)
    source = _binary_source(path, head, reading) or _text_source(path, head, reading)
    for name in _DIALECT:  # it is no error, since a job's other files may need the flag
        if getattr(reading, name) is not None and name not in source.heeds:
            source.notes.append(f"{flag(name)} does not apply to the format of {path}")
    return source


def _binary_source(path: str, head: bytes, reading: Reading) -> Source | None:
    if head.startswith(b"PAR1\x15"):
        from .parquet import Parquet

        return Parquet(path, reading)
    zipped = head.startswith(b"PK") and not _holds_arrays(head)
    if head.startswith(b"\xd0\xcf\x11\xe0") or zipped and re.search(_WORKBOOK, head[:4096]):
        from .workbook import Workbook

        return Workbook(path, reading)
    if zipped and head.startswith(b"PK\x03\x04") or re.match(_OTHER_ARCHIVES, head):
        raise InputError(f"{path} is an archive of a kind that is not read, or of several files; unpack it first")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        from .arrays import NpzFile

        return NpzFile(path, reading)
    if head.startswith(b"\x93NUMPY"):
        raise InputError(f"{path} is a single .npy array; save it with numpy.savez(path, X=X, y=y)")
    return None


def _holds_arrays(head: bytes) -> bool:
    """By the name of the archive's first member, since numbers can spell anything."""
    return head[30 : 30 + int.from_bytes(head[26:28], "little")].endswith(b".npy")


def _text_source(path: str, head: bytes, reading: Reading) -> Source:
    text = head.decode(reading.encoding or guess_encoding(path, only_the_start=True), errors="replace")
    if "@" in text and re.match(_ARFF, text):
        from .arff import Arff

        return Arff(path, reading)
    lines = [line for line in text.replace("\r", "\n").split("\n") if line][:SAMPLE_LINES]
    sample = [line for line in (line.partition("#")[0] for line in lines) if line.strip()]
    if not sample and len(head) < HEAD_BYTES:
        from .arrays import NoRows

        return NoRows(path, reading)
    expects_table = path.lower().endswith(_TABLE_ENDINGS) or bool(reading.known and reading.known.columns)
    if not reading.delimiter and _is_libsvm(sample, expects_table):
        from .libsvm import LibsvmFile

        return LibsvmFile(path, reading)
    from .delimited import Delimited

    return Delimited(path, reading)


def _is_libsvm(sample: list[str], expects_table: bool) -> bool:
    if not expects_table and any(map(_PAIRS.match, sample)):
        return True
    lone = sum(bool(_LONE_NUMBER.fullmatch(line)) for line in sample)
    if expects_table:
        return 0 < sum(bool(_PAIRS.match(line)) for line in sample) == len(sample) - lone
    undelimited = not re.search(r"[,;\t|]", "".join(sample))
    return lone == len(sample) or undelimited and ":" in "".join(sample[-2:])
