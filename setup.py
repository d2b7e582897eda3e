"""Builds the Cython extensions. Everything else is declared in pyproject.toml."""

import os
import sys
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECK_BOUNDS = os.environ.get("SKCPD_CHECK_BOUNDS") == "1"
IS_MSVC = sys.platform == "win32" and "mingw" not in sysconfig.get_platform()
TARGETS = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
X86_ONLY = ("x86_64" in TARGETS or "amd64" in TARGETS) and "arm64" not in TARGETS
# These switches let any compiler build the forms of `vec` that Microsoft's gets; see simd.h.
ONE_LANE = os.environ.get("SKCPD_ONE_LANE") == "1"
INTRINSICS = not ONE_LANE and X86_ONLY and (IS_MSVC or os.environ.get("SKCPD_INTRINSICS") == "1")
FORM = "one_lane" if ONE_LANE else "intrinsics" if INTRINSICS else ""
BUILD = Path("build", FORM)
GENERATED = BUILD / ("checked" if CHECK_BOUNDS else "cython")
BUILD_WIDER = X86_ONLY and not ONE_LANE

# Kernels written on `vec` are built once more per instruction set; one is picked at import.
# Without contraction, arithmetic rounds the same way on every instruction set.
if IS_MSVC:
    WIDER = {"avx2": ["/arch:AVX2"], "avx512": ["/arch:AVX512"]}
    FLAGS = ["/fp:precise"]
else:
    WIDER = {
        "avx2": ["-mavx2", "-mfma", "-mbmi", "-mpopcnt"],
        "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma", "-mbmi", "-mpopcnt"],
    }
    # No kernel reads errno or traps, and without them a choice between two values is vectorised.
    FLAGS = ["-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
    FLAGS += ["-O1", "-g1"] if CHECK_BOUNDS else ["-O3", "-g0"]
MACROS = [("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"), ("_USE_MATH_DEFINES", "1")]
MACROS += [(f"SKCPD_{FORM.upper()}", "1")] if FORM else []


def extension(name, source, flags=()):
    return Extension(
        name,
        [source.as_posix()],
        language="c++" if INTRINSICS else "c",
        include_dirs=["skcpd/_native", numpy.get_include()],
        libraries=[] if IS_MSVC else ["m"],
        define_macros=MACROS,
        extra_compile_args=[*FLAGS, *flags],
        depends=[header.as_posix() for header in sorted(Path("skcpd/_native").glob("*.h"))],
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
            # No kernel has mutable global state.
            "freethreading_compatible": True,
        },
    ),
    options={"build": {"build_base": BUILD.as_posix()}, "build_ext": {"parallel": os.cpu_count()}},
)
