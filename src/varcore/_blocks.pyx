"""Preparing gathered columns for a matrix product."""

from cython cimport floating


def standardise(
    const double[:, ::1] columns not None,
    const double[::1] centre not None,
    const double[::1] scale not None,
    floating[:, ::1] out not None,
):
    """``out[:, :n] = np.nan_to_num((columns.T - centre) * scale).T``, in one sweep."""
    cdef Py_ssize_t j, i
    cdef floating value
    if not columns.shape[0] == centre.shape[0] == scale.shape[0] == out.shape[0]:
        raise ValueError("centre, scale and out must have one entry per column.")
    if out.shape[1] < columns.shape[1]:
        raise ValueError("out must have room for all the rows.")
    cdef double middle, factor
    with nogil:
        for j in range(columns.shape[0]):
            middle, factor = centre[j], scale[j]
            for i in range(columns.shape[1]):
                value = <floating> ((columns[j, i] - middle) * factor)
                out[j, i] = value if value == value else 0
