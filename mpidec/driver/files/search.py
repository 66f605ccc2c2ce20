"""The checkpoint of a cross-validation. All nodes hold the same scores and models, so only rank 0 keeps them."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.files import check_format, private_folder, replacing
from ...common.state import Array
from .checkpoint import CHECKPOINT_FORMAT, FOLDER

SEARCH = f"{FOLDER}/cv.npz"


class Saved(NamedTuple):
    identity: dict[str, Any]
    state: dict[str, Array]


def save(folder: Path, saved: Saved) -> None:
    private_folder(folder / FOLDER)
    arrays: dict[str, Any] = {"about": json.dumps({"format": CHECKPOINT_FORMAT, "run": saved.identity}), **saved.state}
    with replacing(folder / SEARCH, private=True) as file:
        np.savez(file, **arrays)


def load(folder: Path) -> Saved | None:
    """None if there is none, or if it is damaged, which the zip format's checksums show."""
    try:
        with open(folder / SEARCH, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            if arrays.zip.testzip() is not None:
                return None
            state = dict(arrays)
        about = json.loads(state.pop("about").item())
    except MemoryError:
        raise
    except Exception:  # zipfile, zlib and NumPy each have their own
        return None
    check_format(folder / SEARCH, about["format"], CHECKPOINT_FORMAT)
    return Saved(about["run"], state)
