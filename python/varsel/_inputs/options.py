"""Checks of scalar options."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

# The choices of each option, with the default first.
SEARCHES = ("beam", "forward", "forward-backward")
VARIANCES = ("any", "within-mean", "constant")
MODEL_PRIORS = ("ebic", "uniform")
NOISES = ("auto", "normal", "student")

MAX_SIZE = 200
# A posterior has a full covariance matrix, so time grows with the cube of a model's terms.
MAX_TERMS = 3000


def check_choice(name: str, value: object, choices: Sequence[str], other: str = "") -> str:
    """Return `value` if it is one of `choices`. `other` describes what else the caller accepts."""
    if isinstance(value, str) and value in choices:
        return value
    allowed = ", ".join([*map(repr, choices), *([other] if other else [])])
    raise ValueError(f"{name}={value!r} is not an option. Use one of: {allowed}.")


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, Integral | np.bool_) or value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")
    return int(value)


def check_positive(name: str, value: object, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        limit = "" if below == math.inf else f" and below {below:g}"
        raise ValueError(f"{name} must be a finite number above 0{limit}, not {value!r}.")
    return float(value)
