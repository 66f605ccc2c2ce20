"""Builds the Cython kernels. Everything else is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march: vector code is picked at run time. No fused multiply-add: every CPU gives the same bits.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-trapping-math", "-fno-math-errno"]
# The speed of a short inner loop depends by a third on its address, which a change elsewhere must not move.
FLAGS.append("-falign-functions=64")
HEADERS = [str(path) for path in sorted(Path("mpidec").rglob("*.h"))]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=sorted({os.path.dirname(header) for header in HEADERS}),
        depends=HEADERS,
        extra_compile_args=FLAGS,
    )
    for source in sorted(Path("mpidec").rglob("*.pyx"))
]
# One copy of Cython's memoryview code for all the kernels, which halves the time to install.
SHARED = "mpidec._cython_shared"
extensions.append(Extension(SHARED, [], extra_compile_args=["-O2", "-g0"]))
setup(
    ext_modules=cythonize(extensions, language_level=3, build_dir="build", shared_utility_qualified_name=SHARED),
    options={"build_ext": {"parallel": min(4, os.cpu_count() or 1)}},
)
