"""Downloading a catalogue set. The cache only ever holds whole, checked files."""

import http.client
import sys
import time
import urllib.request
from pathlib import Path
from typing import IO

from ..errors import InputError
from ..files import replacing
from ._libsvm import BadToken, Parser
from .catalogue import DataSet
from .limits import MAX_FEATURES
from .text import line_blocks

SILENCE_SECONDS = 30


def download(data_set: DataSet) -> Path:
    target = data_set.cached
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with (
            urllib.request.urlopen(data_set.url, timeout=SILENCE_SECONDS) as response,
            replacing(target) as file,
        ):
            _copy(response, file, target.name)
            file.flush()
            _check(file.name, data_set)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"cannot fetch {data_set.url}: {error}; try again, set MPIDEC_MIRROR, or copy the file to {target}"
        ) from None
    return target


def _copy(response: http.client.HTTPResponse, file: IO[bytes], name: str) -> None:
    expected, copied, shown_at = int(response.headers.get("Content-Length") or 0), 0, time.monotonic()
    terminal = sys.stderr.isatty()

    def show(end: str) -> None:
        share = f" of {expected / 1e6:.1f} MB ({copied / expected:.0%})" if expected else " MB"
        print(f"fetching {name}: {copied / 1e6:.1f}{share}", end=end, file=sys.stderr, flush=True)

    while block := response.read(1 << 16):
        copied += file.write(block)
        if time.monotonic() - shown_at > (0.1 if terminal else 5):
            show("\r" if terminal else "\n")
            shown_at = time.monotonic()
    show("\n")
    if copied < expected:
        raise ValueError(f"the download stopped after {copied:,} of {expected:,} bytes")


def _check(path: str, data_set: DataSet) -> None:
    parser, highest = Parser(MAX_FEATURES), 0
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
