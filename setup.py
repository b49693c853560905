"""Builds the compiled kernels. Without a C compiler, the rest of parev is installed all the same."""

import runpy

from setuptools import Extension, setup

recipe = runpy.run_path("parev/compiled/sources.py")
kernels = Extension(
    "parev.compiled._kernels",
    sources=[str(path) for path in recipe["sources"]()],
    depends=[str(path) for path in recipe["headers"]()],
    extra_compile_args=recipe["flags"](),
    optional=True,
    py_limited_api=True,  # it is a plain library that uses nothing of Python's, so one build serves every version
)
setup(ext_modules=[kernels], options={"bdist_wheel": {"py_limited_api": "cp311"}})
