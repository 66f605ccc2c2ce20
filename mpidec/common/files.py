"""Writing files so that a reader, or a kill, never meets half of one."""

import contextlib
import json
import math
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import InputError


@contextlib.contextmanager
def replacing(path: Path, private: bool = False) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of `path` only once it is complete and on disk.

    It has the permissions of the file that it replaces. Only its owner may read a `private` one.
    """
    partial = path.with_name(f".{path.name}.{os.getpid()}-{os.urandom(4).hex()}.partial")
    try:
        before = None if private or not path.exists() else path.stat()
        mode = 0o600 if private or before else 0o666
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if before:
                with contextlib.suppress(OSError):  # then it stays private, as for a group that is not the user's
                    os.fchown(file.fileno(), -1, before.st_gid)
                    os.fchmod(file.fileno(), stat.S_IMODE(before.st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        if error.errno is not None:
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def private_folder(path: Path) -> None:
    """Make sure that there is such a folder, and that only its owner can look into it."""
    path.mkdir(0o700, parents=True, exist_ok=True)
    with contextlib.suppress(OSError):  # some file systems have no permissions
        path.chmod(0o700)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write strict JSON: NaN and infinities become null."""
    with replacing(path) as file:
        file.write(json.dumps(_strict(content), indent=2, allow_nan=False).encode() + b"\n")


def check_format(path: Path, found: object, newest: int) -> None:
    if not isinstance(found, int) or not 1 <= found <= newest:
        raise InputError(f"{path} has format {found}, and this mpidec reads up to {newest}; upgrade mpidec")


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        found = content["format"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged or was not written by mpidec ({error})") from None
    check_format(path, found, newest_format)
    return content
