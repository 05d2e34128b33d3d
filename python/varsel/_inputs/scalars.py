"""Checks of single values."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from varsel._errors import InputError, bad_argument


def check_choice(name: str, value: object, choices: Sequence[str], other: str = "") -> str:
    """Return `value` if it is one of `choices`. `other` describes what else the caller accepts."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(
        "{argument}={value} is not an option.",
        "Use one of: {allowed}.",
        argument=name,
        value=repr(value),
        allowed=", ".join([*map(repr, choices), *([other] if other else [])]),
    )


def refuse(name: str, value: object, wanted: str) -> InputError:
    """The error for a value that is not what is `wanted`."""
    return bad_argument(name, f"must be {wanted}, not {value!r}.", "Correct it, or leave it out.")


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, Integral | np.bool_) or value not in (True, False):
        raise refuse(name, value, "True or False")
    return bool(value)


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise refuse(name, value, f"an integer of at least {least}")
    return int(value)


def check_positive(name: str, value: object, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        limit = "" if below == math.inf else f" and below {below:g}"
        raise refuse(name, value, f"a finite number above 0{limit}")
    return float(value)
