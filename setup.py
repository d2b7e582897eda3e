"""Builds the Cython extensions. Everything else is declared in pyproject.toml."""

import os
import sys
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECK_BOUNDS = os.environ.get("SKCPD_CHECK_BOUNDS") == "1"
# The scalar code that compilers without vector types get, such as Microsoft's.
ONE_LANE = os.environ.get("SKCPD_ONE_LANE") == "1"
BUILD = Path("build", "one_lane") if ONE_LANE else Path("build")
GENERATED = BUILD / ("checked" if CHECK_BOUNDS else "cython")
GCC_LIKE = sys.platform != "win32"
TARGETS = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
X86_ONLY = "x86_64" in TARGETS and "arm64" not in TARGETS
BUILD_WIDER = GCC_LIKE and X86_ONLY and not ONE_LANE

# Kernels written on `vec` are built once more per instruction set; one is picked at import.
WIDER = {
    "avx2": ["-mavx2", "-mfma", "-mbmi", "-mpopcnt"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma", "-mbmi", "-mpopcnt"],
}
# Without contraction, arithmetic rounds the same way on every instruction set.
# No kernel reads errno or traps, and without them a choice between two values is vectorised.
FLAGS = ["-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
FLAGS += ["-O1", "-g1"] if CHECK_BOUNDS else ["-O3", "-g0"]
MACROS = [("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")]
MACROS += [("SKCPD_ONE_LANE", "1")] if ONE_LANE else []


def extension(name, source, flags=()):
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=["skcpd/_native", numpy.get_include()],
        libraries=["m"] if GCC_LIKE else [],
        define_macros=MACROS,
        extra_compile_args=[*(FLAGS if GCC_LIKE else []), *flags],
        depends=["skcpd/_native/simd.h"],
    )


def wider_builds(name, source):
    """Cython makes one module of a file, so each build gets an alias that includes the source."""
    text = f'include "{source.as_posix()}"\n'
    for level, flags in WIDER.items():
        alias = BUILD / "wider" / f"{name.replace('.', '_')}_{level}.pyx"
        # Writing an alias that is up to date would rebuild its module.
        if not alias.exists() or alias.read_text(encoding="utf-8") != text:
            alias.parent.mkdir(parents=True, exist_ok=True)
            alias.write_text(text, encoding="utf-8")
        yield extension(f"{name}_{level}", alias, flags)


extensions = [Extension("skcpd._native._memoryview", [f"{GENERATED.as_posix()}/_memoryview.c"])]
for source in sorted(Path("skcpd").rglob("*.pyx")):
    name = ".".join(source.with_suffix("").parts)
    extensions.append(extension(name, source))
    if BUILD_WIDER and "skcpd._native.simd" in source.read_text(encoding="utf-8"):
        extensions.extend(wider_builds(name, source))

GENERATED.mkdir(parents=True, exist_ok=True)
setup(
    ext_modules=cythonize(
        extensions,
        build_dir=GENERATED.as_posix(),
        include_path=["."],
        shared_utility_qualified_name="skcpd._native._memoryview",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECK_BOUNDS,
            "initializedcheck": CHECK_BOUNDS,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build": {"build_base": BUILD.as_posix()}, "build_ext": {"parallel": os.cpu_count()}},
)
