"""The processor that code is generated for."""

import os
from functools import cache

import llvmlite.binding as llvm


@cache
def processor() -> tuple[str, str]:
    """Its name and features. As for Numba, NUMBA_CPU_NAME may name another, such as `generic` or `haswell`."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not tell their features
        return llvm.get_host_cpu_name(), ""


def lanes() -> int:
    """How many doubles make a vector. Twice what a register holds would spill, and be a fifth slower."""
    return 8 if "+avx512f" in processor()[1].split(",") else 4
