"""Decentralized convex optimization over MPI.

`dir(mpidec)` lists the public API, and every other submodule is internal. Its names load on first use,
so that a rank imports only what its run needs.
"""

import importlib
import importlib.machinery
import os
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.11.0"

# Ranks already fill the cores. This must happen before NumPy loads its BLAS.
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_BLAS_CAME_FIRST = "numpy" in sys.modules and not any(map(os.environ.get, _THREAD_SETTINGS))
if not os.environ.get("OMP_NUM_THREADS"):  # which every BLAS heeds, while each heeds only its own of the others
    os.environ.update({name: os.environ.get(name) or "1" for name in _THREAD_SETTINGS})


def _is_built(folder: str) -> bool:
    kernel = os.path.join(folder, "problems", "kernels", "_rows")
    return any(os.path.exists(kernel + suffix) for suffix in importlib.machinery.EXTENSION_SUFFIXES)


# Inside a checkout, Python finds the uncompiled sources before the installed package. Prefer that one.
if not _is_built(__path__[0]):
    __path__[0] = next(filter(_is_built, (os.path.join(entry, "mpidec") for entry in sys.path)), __path__[0])

importlib.import_module(".driver.mpi.launcher", __name__).guard_script()

if TYPE_CHECKING:
    from . import linear_model as linear_model
    from .__main__ import main
    from .api import join, minimize, minimize_coupled, solve
    from .driver.result import Result
    from .errors import InputError
    from .estimators import DecentralizedClassifier as DecentralizedClassifier
    from .estimators import DecentralizedRegressor as DecentralizedRegressor
    from .methods.custom import Method, register_method
    from .problems.losses import register_loss

# The names that need scikit-learn are public too, but `import *` must work without it.
__all__ = [
    "InputError",
    "Method",
    "Result",
    "join",
    "main",
    "minimize",
    "minimize_coupled",
    "register_loss",
    "register_method",
    "solve",
]

_NEED_SKLEARN = "DecentralizedClassifier", "DecentralizedRegressor", "linear_model"
_HOMES = {
    "DecentralizedClassifier": "estimators",
    "DecentralizedRegressor": "estimators",
    "InputError": "errors",
    "Method": "methods.custom",
    "Result": "driver.result",
    "join": "api",
    "main": "__main__",
    "minimize": "api",
    "minimize_coupled": "api",
    "register_loss": "problems.losses",
    "register_method": "methods.custom",
    "solve": "api",
}


def __dir__() -> list[str]:
    """Without scikit-learn the estimators cannot load, and `help` would fail on them."""
    from importlib.util import find_spec

    estimators = [*_NEED_SKLEARN] if find_spec("sklearn") else []
    return sorted([*__all__, *estimators, *(name for name in globals() if name.startswith("__"))])


if not TYPE_CHECKING:  # which would otherwise accept any name

    def __getattr__(name: str) -> Any:
        if name == "linear_model":
            return importlib.import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'mpidec' has no attribute {name!r}")
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
