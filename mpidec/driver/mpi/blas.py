"""Ranks already fill the cores, and BLAS threads that spin beside them can make a run ten times slower."""

import contextlib
import functools
from typing import Any

from ... import _BLAS_CAME_FIRST


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def on_one_thread() -> contextlib.AbstractContextManager[Any]:
    """For a script that loaded NumPy before mpidec could set that, unless the user has chosen a number."""
    return _libraries().limit(limits=1, user_api="blas") if _BLAS_CAME_FIRST else contextlib.nullcontext()
