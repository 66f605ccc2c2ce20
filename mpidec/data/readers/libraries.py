"""The libraries of the `tables` extra, and their errors in the user's terms."""

import contextlib
import importlib
from collections.abc import Iterator
from typing import Any

from ...errors import InputError


def library(module: str, path: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{path} needs the tables extra: pip install 'mpidec[tables]', or export it as CSV") from None


@contextlib.contextmanager
def undamaged(path: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own
        cure = "if it is damaged, copy it again; otherwise export it as CSV"
        raise InputError(f"{path} cannot be read as {kind} ({error}); {cure}") from None
