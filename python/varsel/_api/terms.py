"""The terms that the arguments of a call put in every model."""

from varsel._design.predictors import Predictors
from varsel._errors import InputError
from varsel._inputs.options import MAX_TERMS, Options
from varsel._inputs.schema import Schema
from varsel._posterior.specification import PartModel
from varsel._types import MEAN, VARIANCE, ColumnsLike


def named_terms(schema: Schema, columns: ColumnsLike | None, argument: str) -> PartModel:
    terms = schema.terms_of(() if columns is None else schema.locate(columns, argument))
    if len(terms) > MAX_TERMS:
        raise InputError(
            "{argument} has {count} columns.",
            "Keep at most {limit}.",
            argument=argument,
            count=len(terms),
            limit=MAX_TERMS,
        )
    return PartModel(tuple(terms))


def kept_terms(predictors: Predictors, options: Options) -> tuple[PartModel, PartModel]:
    """The terms that a search keeps: `keep` and `keep_variance`."""
    mean = named_terms(predictors.designs[MEAN].schema, options.keep, "keep")
    variance = named_terms(
        predictors.designs[VARIANCE].schema, options.keep_variance, "keep_variance"
    )
    if variance.terms and options.variance == "constant":
        raise InputError(
            "{argument} needs a variance model.",
            'Use {arg:variance="any"}.',
            argument="keep_variance",
        )
    return mean, variance


def all_terms(predictors: Predictors, options: Options) -> tuple[PartModel, PartModel]:
    """The terms of a fit. A constant variance is nothing but its intercept."""
    mean, variance = (
        PartModel(tuple(range(design.schema.n_terms)), (), bool(options.intercept))
        for design in predictors.designs
    )
    return mean, PartModel() if options.variance == "constant" else variance
