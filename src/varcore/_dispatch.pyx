"""The choice, at run time, of the instruction set that the vector loops use."""

import importlib
import os

from cpython.pycapsule cimport PyCapsule_GetPointer

from varcore._table cimport Loops


cdef extern from *:
    """
    #ifdef VARCORE_X86
    #define HAS(feature) (__builtin_cpu_supports(feature) != 0)
    #else
    #define HAS(feature) 0
    #endif
    #define HAS_AVX2 (HAS("avx2") && HAS("fma"))
    #define HAS_AVX512 (HAS("avx512f") && HAS("avx512dq") && HAS("avx512bw") && HAS("avx512vl"))
    """
    bint HAS_AVX2
    bint HAS_AVX512

cdef const Loops* active_loops
cdef str active_name


cdef const Loops* loops() noexcept nogil:
    return active_loops


def instruction_sets():
    """The instruction sets that this build can use on this processor, slowest first."""
    return ("baseline",) + ("avx2",) * HAS_AVX2 + ("avx512",) * HAS_AVX512


def get_instruction_set():
    """The instruction set in use."""
    return active_name


def set_instruction_set(name):
    """Use the named instruction set in the whole process, as VARCORE_ISA does at import."""
    global active_loops, active_name
    if name not in instruction_sets():
        raise ValueError(
            f"The instruction set {name!r} is not available here. Set VARCORE_ISA, or call "
            f"set_instruction_set, with one of: {', '.join(instruction_sets())}."
        )
    table = importlib.import_module(f"varcore._loops_{name}").table
    active_loops = <const Loops*> PyCapsule_GetPointer(table, "varcore.Loops")
    active_name = name


set_instruction_set(os.environ.get("VARCORE_ISA") or max(enumerate(instruction_sets()))[1])
