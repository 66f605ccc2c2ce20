"""Telling a file's format from its content."""

import re

from ...errors import InputError
from ..schema import Reading, Record, Source
from . import arff
from .arrays import Arrays, NpzFile
from .delimited import Delimited
from .libsvm import LibsvmFile
from .text import marked_encoding, open_binary

_PAIRS = re.compile(r"\s*([^\s;\"]+\s+)?(qid:\S+|[0-9]+:[^\s:,;]+)(\s|$)")
_LONE_NUMBER = re.compile(r"\s*[-+.0-9eE]+\s*")
_TABLE_NAME = re.compile(r"\.[ct]sv(\.(gz|bz2|xz))?$", re.IGNORECASE)


class Nothing(Arrays):
    """A file with no rows, which fits in with shards of any format."""

    def __init__(self, name: str, reading: Reading) -> None:
        super().__init__(name, [], [], reading)

    def layout(self) -> Record:
        return {}


def open_source(path: str, reading: Reading) -> Source:
    with open_binary(path) as file:
        head = file.read(1 << 16)
    workbook = rb"\[Content_Types\]\.xml|xl/|opendocument\.spreadsheet|docProps/"
    if (
        head.startswith(b"PK")
        and re.search(workbook, head[:4096])
        or head.startswith((b"\xd0\xcf\x11\xe0", b"PAR1\x15"))
    ):
        from .converted import Parquet, Workbook

        return (Parquet if head.startswith(b"PAR1") else Workbook)(path, reading)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return NpzFile(path, reading)
    if head.startswith(b"\x93NUMPY"):
        raise InputError(f"{path} is a single .npy array; save it with numpy.savez(path, X=X, y=y)")
    text = head.decode(reading.encoding or marked_encoding(path) or "latin-1", errors="replace")
    if arff.STARTS.match(text):
        return arff.Arff(path, reading)
    sample = [line.partition("#")[0] for line in re.split(r"[\r\n]+", text)[:500]]
    sample = [line for line in sample if line.strip()]
    if not sample and len(head) < 1 << 16:
        return Nothing(path, reading)
    with_pairs = sum(bool(_PAIRS.match(line)) for line in sample)
    lone = sum(bool(_LONE_NUMBER.fullmatch(line)) for line in sample)
    if _TABLE_NAME.search(path) or reading.known and reading.known.columns:
        is_libsvm = 0 < with_pairs == len(sample) - lone
    else:
        undelimited = not re.search(r"[,;\t|]", "".join(sample))
        is_libsvm = with_pairs > 0 or lone == len(sample) or undelimited and ":" in "".join(sample[-2:])
    if is_libsvm and not reading.delimiter:
        return LibsvmFile(path, reading)
    return Delimited(path, reading)
