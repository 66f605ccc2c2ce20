"""The one place that opens input: compression, encodings and line ends."""

import codecs
import contextlib
import importlib
import io
import itertools
import math
import os
import re
import sys
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

from ...errors import InputError
from ..limits import MAX_LINE_BYTES

BLOCK_BYTES = 1 << 18
_COMPRESSION = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]": "bz2", rb"\xfd7zXZ\x00": "lzma"}
START_BYTES, SAMPLE_BYTES = 1 << 16, 1 << 20
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]  # in the order of preference
_UTF8_LETTER = rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]"  # which no text in Windows-1252 has


class Span(NamedTuple):
    """Whole lines of a file that is not compressed, by their bytes."""

    start: int
    end: int = sys.maxsize


@contextlib.contextmanager
def open_binary(path: str) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if its content, whatever its name, is gzip, bzip2, xz, or a zip of one file."""
    try:
        with open(path, "rb") as raw:
            if not raw.seekable():
                raise InputError(f"{path} is a pipe, but it must be read more than once; save it as a file")
            head = raw.read(6)
            raw.seek(0)
            packer = next((name for magic, name in _COMPRESSION.items() if re.match(magic, head)), None)
            if packer is None and head.startswith(b"PK\x03\x04"):
                with _only_member(raw, path) as member:
                    yield member
                return
            if packer is None:
                yield raw
                return
            module = importlib.import_module(packer)
            try:
                with module.open(raw) as unpacked:
                    yield unpacked
            except (EOFError, OSError, zlib.error, getattr(module, "LZMAError", EOFError)) as error:
                raise InputError(
                    f"{path} is a truncated or damaged archive ({error}); copy or download it again"
                ) from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def _only_member(raw: IO[bytes], path: str) -> Iterator[IO[bytes]]:
    """Of a zip archive. A workbook or an .npz file is such an archive too, and is given whole."""
    import zipfile

    try:
        with zipfile.ZipFile(raw) as archive:
            names = [name for name in archive.namelist() if not re.search(r"/$|__MACOSX/|\.DS_Store$", name)]
            if len(names) == 1 and not names[0].endswith(".npy"):
                with archive.open(names[0]) as member:
                    yield member
                return
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(
            f"{path} is a truncated, damaged or locked archive ({error}); unpack or copy it again"
        ) from None
    raw.seek(0)
    yield raw


def unpacked_size(path: str) -> float:
    """For a compressed file, judged by how far its first megabytes reach."""
    with open_binary(path) as file:
        if isinstance(file, io.BufferedReader):
            return os.fstat(file.fileno()).st_size
        if type(file).__module__ == "zipfile":
            return file.seek(0, os.SEEK_END)
        read = len(file.read(1 << 21))
        size = os.fstat(file.fileno()).st_size
        position = os.lseek(file.fileno(), 0, os.SEEK_CUR)
    return read if read < 1 << 21 else read * size / max(1, position)


def guess_encoding(path: str, only_the_start: bool = False) -> str:
    """From the first blocks that are not plain ASCII, so most files need no library."""
    with open_binary(path) as file:
        first = file.read(START_BYTES)
    if b"\0" in first:  # as UTF-16 has, whose lines cannot be found in its bytes
        sample = first
    else:
        blocks = itertools.islice(line_blocks(path, None), 1 if only_the_start else None)
        sample = b"".join(
            itertools.islice((block for block in blocks if not block.isascii()), SAMPLE_BYTES // BLOCK_BYTES)
        )
    return encoding_of(sample, path)


def encoding_of(sample: bytes, path: str) -> str:
    if not sample:
        return "ascii"
    import charset_normalizer

    # Its threshold and its ranking are for prose, and misjudge a table. Bytes are not valid UTF-8 by accident.
    able = charset_normalizer.from_bytes(sample, cp_isolation=_ENCODINGS, threshold=math.inf)
    found = min(able, key=lambda match: _ENCODINGS.index(match.encoding), default=None)
    if found is None or "\0" in str(found):
        raise InputError(
            f"{path} is not a text file in UTF-8, Windows-1252 or UTF-16 with its mark; name its --encoding, such as "
            "utf-16-le or cp1251, or save it as CSV, LIBSVM or .npz"
        )
    if found.encoding == "cp1252" and re.search(_UTF8_LETTER, sample):
        raise InputError(f"{path} is partly UTF-8 and partly not; save it in one encoding, or name the --encoding")
    return "utf-8-sig" if found.encoding == "utf_8" else codecs.lookup(found.encoding).name


def line_start(file: IO[bytes], offset: int) -> int:
    """The first from that offset on, or else the file's end."""
    if not offset:
        return 0
    file.seek(min(offset, file.seek(0, os.SEEK_END)) - 1)
    while (piece := file.readline(BLOCK_BYTES)) and not piece.endswith(b"\n"):
        pass
    return file.tell()


def line_blocks(path: str, encoding: str | None, span: Span | None = None) -> Iterator[bytes]:
    """Blocks of whole lines that end in \\n, in UTF-8, or as they are if `encoding` is None."""
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    pending: list[bytes] = []
    held = 0
    after_return = False
    with open_binary(path) as file:
        left = span.end - file.seek(span.start) if span else sys.maxsize
        while True:
            raw = block = file.read(min(BLOCK_BYTES, left))
            left -= len(raw)
            try:
                block = decoder.decode(raw, final=not raw).encode() if decoder else raw
            except UnicodeError as error:
                raise InputError(f"{path} is not valid {encoding} ({error}); name its --encoding") from None
            if after_return and block.startswith(b"\n"):
                block = block[1:]
            after_return = block.endswith(b"\r")
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            cut = block.rfind(b"\n") + 1
            if held + (block.find(b"\n") if cut else len(block)) > MAX_LINE_BYTES:
                raise InputError(f"{path} has a line longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
            if cut:
                yield b"".join([*pending, memoryview(block)[:cut]])
                pending = []
                held = 0
            pending.append(block[cut:])
            held += len(block) - cut
            if not raw:
                break
    if held:
        yield b"".join([*pending, b"\n"])


def lines(path: str, encoding: str) -> Iterator[str]:
    for block in line_blocks(path, encoding):
        for line in block.decode().split("\n")[:-1]:
            yield line + "\n"


def read_text(path: str) -> str:
    return "".join(lines(path, guess_encoding(path)))
