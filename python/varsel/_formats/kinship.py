"""A covariance matrix of the samples, such as a kinship."""

import warnings
from pathlib import Path

import numpy as np

from varsel._errors import InputError
from varsel._formats.tables.readers import is_npy
from varsel._types import Floats


def read_kinship(path: Path, n_samples: int) -> Floats:
    """A square of numbers without names, from a .npy file or from text."""
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            if is_npy(path):
                matrix = np.load(file, allow_pickle=False)
            else:
                lines = (line.decode("utf-8-sig").replace(",", " ") for line in file)
                matrix = np.loadtxt(lines, ndmin=2)
    except (ValueError, EOFError) as error:
        raise InputError(
            "{path} is not a square matrix of numbers ({cause}).",
            "Write it without names, as plink2 --make-rel square does.",
            path=str(path),
            cause=str(error),
        ) from error
    if matrix.shape != (n_samples, n_samples):
        raise InputError(
            "{path} has the shape {shape}, but there are {count} samples.",
            "Give it a row and a column for each, in their order.",
            path=str(path),
            shape=matrix.shape,
            count=n_samples,
        )
    return matrix
