"""The vector loops for one instruction set, offered to `_dispatch` as a table of functions."""

from cpython.pycapsule cimport PyCapsule_New

from varcore._table cimport Loops

include "loops/elements.pxi"
include "loops/moments.pxi"
include "loops/products.pxi"
include "loops/gather.pxi"
include "loops/newton.pxi"
include "loops/gains.pxi"
include "loops/rows.pxi"

cdef Loops loops
loops.moments = moments
loops.products = products
loops.gather = gather
loops.variance_update = variance_update
loops.candidate_gains = candidate_gains
loops.dot = dot
loops.gram = gram
loops.project = project
loops.expected_precision = expected_precision
loops.weigh = weigh

table = PyCapsule_New(&loops, "varcore.Loops", NULL)
