"""Numbers, places and the sizes of effects, in words."""

import re
from collections.abc import Sequence
from math import floor, inf, log10
from typing import NamedTuple

import numpy as np

from varsel._drawing.column_axis import place_of
from varsel._inputs.schema import Schema
from varsel._presentation.narrative import NORMAL_95
from varsel._results.context import Context
from varsel._types import MEAN, Floats, Indices


def _written(value: float, style: str) -> str:
    return re.sub("^-", "−", format(value, "z" + style))


def number(value: float) -> str:
    """Write a number with three significant digits, but all those before the decimal point."""
    if not 1e-4 <= abs(value) < 1e9:
        return _written(value, ".3g")
    return _written(value, f",.{max(2 - floor(log10(abs(value))), 0)}f")


def numbers(values: Sequence[float] | Floats, resolution: float) -> list[str]:
    """Write numbers with the same decimals, enough for two digits of the `resolution`."""
    if not (resolution >= 1e-5 and max(map(abs, values)) < 1e9):
        return list(map(number, values))
    decimals = max(1 - floor(log10(resolution)), 0)
    return [_written(value, f",.{decimals}f") for value in values]


def _span(low: float, high: float) -> str:
    """The ends of a column's range, to three digits of its width and without trailing zeros."""
    texts = numbers([low, high], (high - low) / 10)
    return " to ".join(re.sub(r"\.0*$|(\.\d*[1-9])0+$", r"\1", text) for text in texts)


def probability(value: float) -> str:
    return "above 0.99" if value > 0.99 else f"{value:.2f}"


def count(value: float, noun: str) -> str:
    return f"{value:,.12g} {noun}" + "s" * (value != 1) if value else f"no {noun}"


def in_a_row(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def response(context: Context) -> str:
    return context.response_name or "the response"


def column_noun(schema: Schema, columns: Indices) -> str:
    return "variant" if len(columns) and schema.is_variant[columns].all() else "column"


def locus(schema: Schema, columns: Sequence[int]) -> str | None:
    """Where some variants lie, if that is known and on one chromosome."""
    places = [place_of(schema, column) for column in columns]
    if None in places or len({place[0] for place in places if place}) > 1:
        return None
    chromosomes, positions = zip(*filter(None, places), strict=True)
    ends = dict.fromkeys(f"{end / 1e6:.2f}" for end in (min(positions), max(positions)))
    return f"chromosome {chromosomes[0]} at {'–'.join(ends)} Mb"


def scale_sentences(context: Context) -> list[str]:
    """What a reader must know of the response to understand the sizes."""
    sentences = []
    if (transform := context.transform) is not None:
        sentences.append(
            f"Sizes are on the scale of {transform.formula}, for y = {response(context)}."
        )
    if context.limits is None or any(abs(limit) < inf for limit in context.limits):
        sentences.append("The response is censored, and the sizes describe its true value.")
    return sentences


class Slope(NamedTuple):
    """The coefficient of a stored term, in the user's units."""

    term: int
    estimate: float
    sd: float
    ends: tuple[float, float] | None = None
    """The term's lowest and highest values, if they are known."""

    def scaled(self, factor: float) -> tuple[float, float, float]:
        """The estimate and the ends of its 95% interval."""
        value, reach = factor * self.estimate, abs(factor) * NORMAL_95 * self.sd
        return value, value - reach, value + reach


def _with_interval(values: Sequence[float] | Floats, resolution: float, unit: str = "") -> str:
    value, lower, upper = numbers(values, resolution)
    return f"{value}{unit} (95% interval {lower} to {upper})"


def size_sentence(schema: Schema, part: int, slope: Slope) -> str:
    """In which direction, and how far, a term moves the mean or the standard deviation."""
    column, (low, high) = schema.column_of(slope.term), slope.ends or (0, 1)
    name, span = schema.column_name(column), _span(low, high)
    step, width = f"With each unit of {name}", 1.0
    if column in schema.levels:
        levels = schema.levels[column]
        step = f"From {levels[0]} to {levels[schema.indicators[slope.term][1]]}"
    elif schema.alleles and schema.alleles[column]:
        step = f"With each copy of allele {schema.alleles[column]} of {name}"
    elif slope.ends and part != MEAN:
        step, width = f"Over the range of {name}, from {span}", high - low
    elif part != MEAN:  # a ratio for one unit could be anything from 1.000 to infinity
        return _change(step, "log variance", slope) + "."
    elif slope.ends and high - low != 1:
        whole = number(abs(slope.estimate) * (high - low))
        return f"{_change(step, 'mean', slope)}, which makes {whole} over its range from {span}."
    if part == MEAN:
        return _change(step, "mean", slope) + "."
    with np.errstate(over="ignore", invalid="ignore"):
        ratio, lower, _ = ratios = np.exp(slope.scaled(width / 2))
        size = _with_interval(ratios, min(lower, ratio - lower), " times its size")
    verb = "grows" if slope.estimate > 0 else "shrinks"
    return f"{step}, the residual standard deviation {verb} to {size}."


def _change(step: str, quantity: str, slope: Slope) -> str:
    verb, sign = ("rises", 1) if slope.estimate > 0 else ("falls", -1)
    size = _with_interval(slope.scaled(sign), NORMAL_95 * slope.sd)
    return f"{step}, the {quantity} {verb} by {size}"
