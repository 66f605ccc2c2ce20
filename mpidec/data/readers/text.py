"""The one place that opens input: compression, encodings and line ends."""

import codecs
import contextlib
import importlib
import io
import os
import re
import zlib
from collections.abc import Iterator
from typing import IO

from ...errors import InputError
from ..limits import MAX_LINE_BYTES

BLOCK_BYTES = 1 << 18
_COMPRESSION = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@contextlib.contextmanager
def open_binary(path: str) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if its content, whatever its name, is gzip, bzip2 or xz."""
    try:
        with open(path, "rb") as raw:
            if not raw.seekable():
                raise InputError(f"{path} is a pipe, but it must be read more than once; save it as a file")
            head = raw.read(6)
            raw.seek(0)
            packer = next((name for magic, name in _COMPRESSION.items() if re.match(magic, head)), None)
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


def unpacked_size(path: str) -> float:
    """For a compressed file, judged by how far its first megabytes reach."""
    with open_binary(path) as file:
        if isinstance(file, io.BufferedReader):
            return os.fstat(file.fileno()).st_size
        read = len(file.read(1 << 21))
        size, position = os.fstat(file.fileno()).st_size, os.lseek(file.fileno(), 0, os.SEEK_CUR)
    return read if read < 1 << 21 else read * size / max(1, position)


def marked_encoding(path: str) -> str | None:
    """The encoding that the first bytes show, if any."""
    with open_binary(path) as file:
        head = file.read(512)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even or odd:
        raise InputError(f"{path} is not a text file; save it as CSV, LIBSVM or .npz")
    return None


def guess_encoding(path: str) -> str:
    """The marked encoding, else UTF-8 if the whole file is valid in it, else Windows-1252."""
    if marked := marked_encoding(path):
        return marked
    if _decodes(path, "utf-8"):
        return "utf-8"
    _refuse_damaged_utf8(path)
    return "cp1252" if _decodes(path, "cp1252") else "latin-1"


def _decodes(path: str, encoding: str) -> bool:
    try:
        for block in line_blocks(path, None):
            if not block.isascii():
                block.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _refuse_damaged_utf8(path: str) -> None:
    """Read in a code page, such a file would spell every accented word wrongly."""
    valid = stray = lines_before = first_stray = 0
    for block in line_blocks(path, None):
        text = block.decode(errors="replace")
        if not stray and "\ufffd" in text:
            first_stray = lines_before + text.count("\n", 0, text.index("\ufffd")) + 1
        stray += text.count("\ufffd")
        valid += len(re.findall("[^\0-\x7f\ufffd]", text))
        lines_before += text.count("\n")
    if valid >= stray:
        raise InputError(f"{path}, line {first_stray}: not UTF-8 like the rest; correct it, or name the --encoding")


def line_blocks(path: str, encoding: str | None) -> Iterator[bytes]:
    """Blocks of whole lines that end in \\n, in UTF-8, or as they are if `encoding` is None."""
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    pending: list[bytes] = []
    held, after_return = 0, False
    with open_binary(path) as file:
        while True:
            raw = block = file.read(BLOCK_BYTES)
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
                pending, held = [], 0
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
