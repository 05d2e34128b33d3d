"""The tables and the summary of one fitted model."""

from math import inf

import numpy as np

from varsel._inputs.scalars import check_positive
from varsel._numerics import student_quantile
from varsel._posterior.effects import Effects
from varsel._posterior.noise import Law
from varsel._presentation import narrative
from varsel._presentation.table import Field, Report, Table, label_fields
from varsel._results.fit import BaseFit
from varsel._types import MEAN, VARIANCE, Floats, Indices


def _first_columns(fit: BaseFit, part: int) -> Indices:
    """Return -1 for the intercept, and then the first column of each term."""
    by_term = fit._estimate.parts[part].term_columns(fit._context.schemas[part])
    return np.array([-1, *(columns[0] for columns in by_term)])


def _row_order(fit: BaseFit, part: int) -> Indices:
    """The order of a table's rows, as positions among the intercept and the terms."""
    order = np.argsort(_first_columns(fit, part), kind="stable")
    return order[1 - fit._estimate.parts[part].has_intercept :]


def sd_ratios(fit: BaseFit) -> Table:
    """By what factor a variance term multiplies the standard deviation of y: for one step, and from
    its lowest training value to its highest. A step is the largest power of ten in that range."""
    linear, rows = fit._estimate.parts[VARIANCE], _row_order(fit, VARIANCE)
    slopes = fit._context.coefficients(fit._estimate, VARIANCE)[0][1:]
    if not len(slopes):
        return {}
    widths = np.nan * slopes if linear.ranges is None else np.ptp(linear.ranges, axis=0)
    steps = 10 ** np.floor(np.log10(np.where(widths > 0, widths, 1)))
    with np.errstate(over="ignore"):
        unit, whole = (np.append(np.nan, np.exp(slopes * w / 2))[rows] for w in (steps, widths))
    ratios = {"unit": Field(unit, "sd ratio per unit", is_optional=True)}
    if (steps != 1).any():
        ratios = {
            "unit": Field(unit, "sd ratio per step", is_optional=True),
            "step": Field(np.append(np.nan, steps)[rows], "step", ",.12g", is_optional=True),
        }
    return ratios | {"whole": Field(whole, "over its range", is_optional=True)}


def _interval_dof(fit: BaseFit, part: int) -> float:
    """The degrees of freedom of Student's t for a part's coefficients. The log of a variance that
    is estimated with ν of them has about the variance 2/ν, which is matched to the posterior's."""
    variance = fit._estimate.parts[VARIANCE]
    if part == VARIANCE or not variance.has_intercept:
        return inf
    return max(2 / max(float(variance.root[0] @ variance.root[0]), 1e-300), 1)


def estimate_fields(mean: Floats, std: Floats, level: float, dof: float) -> dict[str, Field]:
    """Some estimates with their central intervals, by Student's t."""
    tail = (1 - check_positive("level", level, below=1)) / 2
    reach = student_quantile(tail, dof) * std
    return {
        "estimate": Field(mean, "estimate"),
        "sd": Field(std, "sd"),
        "lower": Field(mean + reach, f"{100 * tail:g}%"),
        "upper": Field(mean - reach, f"{100 * (1 - tail):g}%"),
    }


def coefficient_table(fit: BaseFit, part: int, level: float) -> Table:
    """A part's coefficients with their credible intervals, in the order of the columns."""
    linear, schema = fit._estimate.parts[part], fit._context.schemas[part]
    names = ["(intercept)", *linear.names(schema)]
    columns, rows = _first_columns(fit, part), _row_order(fit, part)
    mean, std = fit._context.coefficients(fit._estimate, part)[0][rows], fit._std(part)[rows]
    labels = label_fields(fit._context, part, columns[rows], [names[row] for row in rows])
    return labels | estimate_fields(mean, std, level, _interval_dof(fit, part))


def noise_name(law: Law) -> str:
    return "normal" if law.is_normal else f"Student-t, {law.dof:g} degrees of freedom"


def row_facts(fit: BaseFit) -> str:
    n_rows, total = int(np.count_nonzero(fit.row_weights)), float(fit._context.n_samples)
    return f"Rows: {n_rows}" + f", whose weights add up to {total:.12g}" * (total != n_rows)


def fit_facts(fit: BaseFit) -> str:
    facts = [
        row_facts(fit),
        f"Noise: {noise_name(fit._estimate.law)}",
        f"Lower bound: {fit.lower_bound:.2f}",
        *[f"Imputed values: {fit.n_imputed}"] * (fit.n_imputed > 0),
        *["Not converged"] * (not fit.converged),
    ]
    return ".  ".join(facts) + "."


def fit_sentences(fit: BaseFit, effects: Effects | None) -> list[str]:
    """The `effects` are the fit's, or those of the selection whose best model it is."""
    return [
        narrative.columns_read(fit._context),
        fit_facts(fit),
        *narrative.response_read(fit._context),
        *narrative.shares(fit._record.explained, effects),
    ]


def fit_report(fit: BaseFit, level: float = 0.95) -> Report:
    return [
        *fit_sentences(fit, fit._effects),
        coefficient_table(fit, MEAN, level),
        {**coefficient_table(fit, VARIANCE, level), **sd_ratios(fit)},
        *narrative.note_lines(fit.notes),
    ]
