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
include "loops/powers.pxi"
include "loops/fits.pxi"
include "loops/scores.pxi"
include "loops/tails.pxi"

cdef Loops loops
loops.moments = moments
loops.products = products
loops.gather = gather
loops.variance_update = variance_update
loops.candidate_gains = candidate_gains
loops.add_noise_gains = add_noise_gains
loops.exponentiate = exponentiate
loops.dot = dot
loops.cross = cross
loops.gram = gram
loops.invert = invert
loops.project = project
loops.expected_squares = expected_squares
loops.expected_precision = expected_precision
loops.weigh = weigh
loops.power_sums = power_sums
loops.ascend = ascend
loops.derivatives = derivatives
loops.deviance = deviance
loops.mean_scores = mean_scores
loops.spread_terms = spread_terms
loops.one_step = one_step
loops.t_heights = t_heights
loops.tail_size = tail_size

table = PyCapsule_New(&loops, "varcore.Loops", NULL)
