"""The samples' columns of a VCF record, as copies of each ALT allele."""

import numpy as np

cimport cython
from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport NAN, isnan

cdef enum:
    OTHER, GT, DS, HDS, GP, N_ROLES

cdef enum:
    UNKNOWN = 0  # a sample's ploidy
    LONE_DOT = -1
    MOST_PLOIDY = 127
    EXACT_DIGITS = 15  # of a whole number in double precision

cdef double ROUNDING = 2e-3  # of a dosage in a file

ROLES = {b"GT": GT, b"DS": DS, b"HDS": HDS, b"GP": GP}

cdef struct Text:
    const char* start
    const char* stop


cdef inline bint is_digit(char letter) noexcept:
    return c"0" <= letter <= c"9"


cdef inline bint is_absent(Text text) noexcept:
    return text.start == NULL or (text.stop - text.start == 1 and text.start[0] == c".")


cdef str shown(Text text):
    return repr(text.start[:min(text.stop - text.start, 40)].decode("utf-8", "replace"))


cdef inline double number(Text text, str key) except? -1:
    """The value of a text, which is NaN for a dot."""
    cdef const char* at = text.start
    cdef char* stop = NULL
    cdef double digits = 0, unit = 1, value = 0
    while at < text.stop and is_digit(at[0]):
        digits, at = 10 * digits + (at[0] - 48), at + 1
    if at < text.stop and at[0] == c".":
        at += 1
        while at < text.stop and is_digit(at[0]):
            digits, unit, at = 10 * digits + (at[0] - 48), 10 * unit, at + 1
    if at == text.stop and 0 < at - text.start <= EXACT_DIGITS:
        return NAN if is_absent(text) else digits / unit
    try:
        value = PyOS_string_to_double(text.start, &stop, NULL)
    except ValueError:
        stop = NULL
    if <const char*> stop != text.stop:
        raise ValueError(f"{shown(text)} in {key} is no number")
    return value


cdef inline int plain_call(const char* at, const char* end) noexcept:
    """The copies of ALT in a diploid call of the alleles 0 and 1 that a tab follows, as
    nearly all are. Otherwise -1."""
    if end - at < 4 or at[0] | 1 != c"1" or at[2] | 1 != c"1":
        return -1
    if (at[1] != c"/" and at[1] != c"|") or at[3] != c"\t":
        return -1
    return (at[0] & 1) + (at[2] & 1)


@cython.final
cdef class SampleParser:
    """Reads the records of one file, whose VCF version says whether a call may start with its
    phase, and whether GP may be on the phred scale.

    A value is the sample's dosage by DS, or else by HDS or by GP, or else its call.

    Attributes
    ----------
    lacks_ploidy : whether the last record had a dosage of a sample whose ploidy it did not show.
    """

    cdef Py_ssize_t n_samples, n_listed, n_columns, n_dosages
    cdef bint may_start_with_phase, may_be_phred, has_haploid_call
    cdef signed char[::1] ploidies
    cdef double[::1] values, copies
    cdef readonly bint lacks_ploidy

    def __init__(self, Py_ssize_t n_samples, bint may_start_with_phase, bint may_be_phred):
        self.n_samples = n_samples
        self.may_start_with_phase, self.may_be_phred = may_start_with_phase, may_be_phred
        self.ploidies = np.zeros(n_samples, np.int8)
        self.values = self.copies = np.empty(0)

    cdef Py_ssize_t read_numbers(self, Text text, str key) except -1:
        """Put the numbers of a list in `values`, and return their count."""
        cdef Py_ssize_t count = 0
        cdef Text item = Text(text.start, text.start)
        if self.values.shape[0] <= text.stop - text.start:
            self.values = np.empty(2 * (text.stop - text.start) + 1)
        while True:
            while item.stop < text.stop and item.stop[0] != c",":
                item.stop += 1
            self.values[count] = number(item, key)
            count += 1
            if item.stop == text.stop:
                return count
            item.start = item.stop = item.stop + 1

    cdef int read_call(self, Text text) except -2:
        """Count the alleles of a call in `copies`, which are NaN if it is partly missing. Return
        its ploidy."""
        cdef const char* at = text.start
        cdef int ploidy = 0
        cdef bint is_missing = False
        cdef Py_ssize_t allele, k
        for k in range(self.n_columns + 1):
            self.copies[k] = 0
        if self.may_start_with_phase and (at[0] == c"/" or at[0] == c"|"):
            at += 1
        while ploidy < MOST_PLOIDY and at < text.stop:
            if at[0] == c".":
                is_missing, at = True, at + 1
            elif is_digit(at[0]):
                allele = 0
                while is_digit(at[0]) and allele <= self.n_listed:
                    allele, at = 10 * allele + (at[0] - 48), at + 1
                if allele > self.n_listed:
                    raise ValueError(f"the call {shown(text)} has an allele that ALT does not list")
                self.copies[allele] += 1
            else:
                break
            ploidy += 1
            if at == text.stop:
                for k in range(self.n_columns + 1 if is_missing else 0):
                    self.copies[k] = NAN
                self.has_haploid_call |= ploidy == 1 and not is_missing
                return LONE_DOT if ploidy == 1 and is_missing else ploidy
            if at[0] != c"/" and at[0] != c"|":
                break
            at += 1
        raise ValueError(f"{shown(text)} is no valid call (GT)")

    cdef int read_dosages(self, Text text) except -1:
        """Put DS in `copies`. One value more than there are ALT alleles is that of REF."""
        cdef Py_ssize_t count = self.read_numbers(text, "DS"), k
        cdef Py_ssize_t first = count - self.n_columns
        if not 0 <= first <= 1:
            raise ValueError(f"{shown(text)} in DS is not one dosage for each ALT allele")
        if self.n_dosages and count != self.n_dosages:
            raise ValueError("its samples differ in their numbers of dosages (DS)")
        self.n_dosages = count
        for k in range(self.n_columns):
            if not isnan(self.values[first + k]):
                self.copies[k + 1] = self.values[first + k]
        return 0

    cdef int read_haplotypes(self, Text text) except -1:
        """Put the sum of HDS in `copies`, and return the number of haplotypes that have one."""
        cdef Py_ssize_t count = self.read_numbers(text, "HDS"), k
        cdef double total = 0
        while count and isnan(self.values[count - 1]):
            count -= 1
        for k in range(count):
            if not -ROUNDING <= self.values[k] <= 1 + ROUNDING or k == MOST_PLOIDY:
                raise ValueError(f"{shown(text)} in HDS is not a dosage from 0 to 1 for each copy")
            total += self.values[k]
        if count:
            self.copies[1] = total
        return count

    cdef int read_probabilities(self, Text text) except -1:
        """Put the expected copies under GP in `copies`, and return the ploidy that the number of
        genotypes shows. Return UNKNOWN if no genotype has a probability."""
        cdef Py_ssize_t count = self.read_numbers(text, "GP"), k, j
        cdef Py_ssize_t n_genotypes = self.n_listed + 1
        cdef Py_ssize_t[MOST_PLOIDY] alleles
        cdef double total = 0, least = self.values[0], most = least
        cdef int ploidy = 1
        for k in range(count):
            total += self.values[k]
            least, most = min(least, self.values[k]), max(most, self.values[k])
        if isnan(total) or least == most == 0:
            return UNKNOWN
        while n_genotypes < count and ploidy < MOST_PLOIDY:
            ploidy += 1
            n_genotypes = n_genotypes * (self.n_listed + ploidy) // ploidy
        if n_genotypes != count or least < 0 or (most > 1 + ROUNDING and not self.may_be_phred):
            raise ValueError(f"{shown(text)} in GP is not one probability for each genotype")
        if most > 1 + ROUNDING:
            total = 0
            for k in range(count):
                self.values[k] = 10.0 ** ((least - self.values[k]) / 10)
                total += self.values[k]
        for k in range(self.n_columns + 1):
            self.copies[k] = 0
        for j in range(ploidy):
            alleles[j] = 0
        for k in range(count):  # in the order 00, 01, 11, 02, 12, 22, and likewise for any ploidy
            for j in range(ploidy):
                self.copies[alleles[j]] += self.values[k] / total
            j = 0
            while j + 1 < ploidy and alleles[j] == alleles[j + 1]:
                alleles[j], j = 0, j + 1
            alleles[j] += 1
        return ploidy

    cdef int read_sample(self, const Text* fields) except -2:
        """Put a sample's values in `copies`, and return its ploidy."""
        cdef int ploidy = UNKNOWN, shown_ploidy = UNKNOWN
        cdef bint has_dosage = not is_absent(fields[DS])
        cdef Py_ssize_t k
        if fields[GT].start != NULL:
            ploidy = self.read_call(fields[GT])
        else:
            for k in range(self.n_columns + 1):
                self.copies[k] = NAN
        if ploidy <= UNKNOWN or not has_dosage:
            if self.n_listed == 1 and not is_absent(fields[HDS]):
                shown_ploidy = self.read_haplotypes(fields[HDS])
            if self.n_listed and not shown_ploidy and not is_absent(fields[GP]):
                shown_ploidy = self.read_probabilities(fields[GP])
        if has_dosage:
            self.read_dosages(fields[DS])
        return shown_ploidy or ploidy

    cdef int rescale(self, float[:, ::1] out, bint may_be_haploid) except -1:
        """Take every sample to the record's highest ploidy, which is at least 2, and return it."""
        cdef int highest = 2, ploidy
        cdef Py_ssize_t sample, k
        cdef double value
        for sample in range(self.n_samples):
            highest = max(highest, self.ploidies[sample])
        for sample in range(self.n_samples):
            ploidy = self.ploidies[sample]
            if ploidy == LONE_DOT and may_be_haploid:
                ploidy = 1
            elif ploidy <= UNKNOWN:
                ploidy = highest
                self.lacks_ploidy |= not isnan(out[0, sample])
            for k in range(self.n_columns):
                value = out[k, sample]
                if ploidy == highest and 0 <= value <= highest or isnan(value):
                    continue
                if not -ROUNDING <= value <= ploidy + ROUNDING:
                    raise ValueError(
                        f"sample {sample + 1} has the dosage {value:g}, but a ploidy of {ploidy}"
                    )
                out[k, sample] = min(max(value, 0), ploidy) * highest / ploidy
        return highest

    def parse(
        self,
        bytes line not None,
        Py_ssize_t start,
        bytes roles not None,
        Py_ssize_t n_listed,
        bint is_sex_linked,
        float[:, ::1] out not None,
    ):
        """Read the samples, from `start` on, of a line without its line break.

        `roles` has the value in `ROLES` of each key of FORMAT, or 0. `out` has the shape
        (max(n_listed, 1), n_samples) for `n_listed` ALT alleles. A call that is a lone dot is
        haploid if another call is, or if the chromosome `is_sex_linked`. Return the record's
        ploidy, or raise a ValueError that says what is wrong.
        """
        cdef const char* at = line
        cdef const char* end = at + len(line)
        cdef const unsigned char* role_of = roles
        cdef Py_ssize_t n_keys = len(roles), sample, key, k
        cdef Text[N_ROLES] fields
        self.n_listed, self.n_columns, self.n_dosages = n_listed, max(n_listed, 1), 0
        if out.shape[0] != self.n_columns or out.shape[1] != self.n_samples or n_listed < 0:
            raise TypeError("out must have a row for each ALT allele and a column for each sample.")
        if not 0 <= start <= len(line) or max(roles) >= N_ROLES:
            raise TypeError("start must lie within the line, and roles among ROLES.")
        if self.copies.shape[0] <= self.n_columns:
            self.copies = np.empty(self.n_columns + 1)
        cdef bint starts_with_call = n_listed == 1 and role_of[0] == GT
        cdef int copies
        self.has_haploid_call = self.lacks_ploidy = False
        at += start
        for sample in range(self.n_samples):
            if at > end:
                raise ValueError("it has too few samples")
            if starts_with_call and (copies := plain_call(at, end)) >= 0:
                out[0, sample], self.ploidies[sample], at = copies, 2, at + 4
                continue
            for k in range(N_ROLES):
                fields[k].start = NULL
            for key in range(n_keys):  # a sample may leave out its last fields
                fields[role_of[key]].start = at
                while at < end and at[0] != c"\t" and at[0] != c":":
                    at += 1
                fields[role_of[key]].stop, at = at, at + 1
                if at[-1] != c":":
                    break
            else:
                raise ValueError("a sample has more fields than FORMAT names")
            self.ploidies[sample] = self.read_sample(fields)
            for k in range(self.n_columns):
                out[k, sample] = self.copies[k + 1]
        if at <= end:
            raise ValueError("it has too many samples")
        return self.rescale(out, is_sex_linked or self.has_haploid_call)
