"""The covariance of the rows: V = Σ variance·K + D⁻¹.

Each K belongs to a normal random effect that is integrated out: a background of all columns, a set
of labels, or a given matrix. D holds the precision of each row's noise. Independent rows are the
case with no K. Vectors are rows throughout this package.
"""
