"""Downloading a catalogue set. The cache only ever holds whole, checked files."""

import http.client
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import IO, Any

from ...common.files import replacing
from ...errors import InputError
from ..limits import MAX_FEATURES
from ._libsvm import BadToken, Parser
from .catalogue import DataSet
from .text import line_blocks, open_binary

SILENCE_SECONDS = 30
PAUSES = 1, 3, 9  # seconds before each retry


class _Redirects(urllib.request.HTTPRedirectHandler):
    """Python 3.10 does not follow a 308."""

    def http_error_308(self, request: Any, file: Any, code: int, message: str, headers: Any) -> Any:
        return self.http_error_307(request, file, 307, message, headers)


def _open(url: str) -> http.client.HTTPResponse:
    """A server that is busy for a moment is asked again."""
    opener = urllib.request.build_opener(_Redirects)
    for pause in PAUSES:
        try:
            return opener.open(url, timeout=SILENCE_SECONDS)
        except urllib.error.HTTPError as error:
            if error.code not in (408, 429, 500, 502, 503, 504):
                raise
            error.close()
        time.sleep(pause)
    return opener.open(url, timeout=SILENCE_SECONDS)


def download(data_set: DataSet) -> Path:
    target = data_set.cached
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _open(data_set.url) as response, replacing(target) as file:
            _copy(response, file, target.name)
            file.flush()
            _check(file.name, data_set)
            if not (response.headers.get("Content-Length") or getattr(response, "chunked", False)):
                _require_line_end(file.name)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"cannot fetch {data_set.url}: {error}; try again, set MPIDEC_MIRROR, or copy the file to {target}"
        ) from None
    return target


def _copy(response: http.client.HTTPResponse, file: IO[bytes], name: str) -> None:
    expected = int(response.headers.get("Content-Length") or 0)
    copied = 0
    shown_at = time.monotonic()
    terminal = sys.stderr.isatty()

    def show(end: str) -> None:
        of_all = f" of {expected / 1e6:.1f} MB ({copied / expected:.0%})" if expected else " MB"
        print(f"fetching {name}: {copied / 1e6:.1f}{of_all}", end=end, file=sys.stderr, flush=True)

    while block := response.read(1 << 16):
        copied += file.write(block)
        if time.monotonic() - shown_at > (0.1 if terminal else 5):
            show("\r" if terminal else "\n")
            shown_at = time.monotonic()
    show("\n")
    if copied < expected:
        raise ValueError(f"the download stopped after {copied:,} of {expected:,} bytes")


def _require_line_end(path: str) -> None:
    """A reply of no stated length that is cut in its last number has the right counts."""
    last = b""
    with open_binary(path) as file:
        while block := file.read(1 << 20):
            last = block
    if not last.endswith((b"\n", b"\r")):
        raise ValueError("the download stopped in the middle of its last line")


def _check(path: str, data_set: DataSet) -> None:
    parser = Parser(MAX_FEATURES)
    highest = 0
    try:
        for block in line_blocks(path, None):
            highest = max(highest, int(parser.parse(block, None)[3].max(initial=0)))
    except BadToken as error:
        raise ValueError(f"line {error.args[1]} of what came is not LIBSVM data") from None
    if parser.rows != data_set.rows or highest > data_set.features:
        raise ValueError(
            f"it has {parser.rows:,} rows and {highest:,} features, "
            f"but the catalogue says {data_set.rows:,} and {data_set.features:,}"
        )
