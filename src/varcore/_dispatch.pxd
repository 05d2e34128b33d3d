from varcore._table cimport Loops


cdef const Loops* loops() noexcept nogil
