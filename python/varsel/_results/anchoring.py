"""Whether a model predicts the mean of y, and how far to move it towards least squares if not.

A variance model can excuse a poor mean, by giving up on the rows that it fits badly (Seitzer and
others, 2022). Heavy tails do the same to a skewed response. Both show in the errors of leaving one
row out. So the model's predictions are shifted by their average error, and are then stacked with
those of least squares (Breiman, 1996). Each step is taken only as far as the errors prove it.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from varsel._inputs.options import Options
from varsel._inputs.rows import row_chunks
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.least_squares import Line, dense_lines, sparse_line
from varsel._results.anchor import Anchor
from varsel._results.context import Setting
from varsel._results.mixture import ModelPrediction
from varsel._results.packing import TermTable
from varsel._results.predictive import Predictive
from varsel._terms.transform import BoxCox
from varsel._types import MEAN, VARIANCE, Floats

# A step within this many standard errors of zero is not taken.
_ERRORS = 2.0
# Standardised errors are held within this, so that their fourth powers stay finite.
_LARGEST_ERROR = 1e50


class _Rows(NamedTuple):
    counts: Floats
    weights: Floats
    """The counts times any precision weights, scaled to have the same sum."""

    def left_out(self, residuals: Floats, leverages: Floats) -> Floats:
        """Return the errors of leaving out each row, or one count of a row that has several."""
        return residuals / np.maximum(1 - leverages / self.counts.clip(1), 1e-9)

    def proven_slope(self, x: Floats, errors: Floats) -> float:
        """Return the slope b of the errors on x, times ``max(1 - (2/z)⁴, 0)``, where z is b over
        its jackknife standard error. So a model that is right is mostly left alone, one row proves
        nothing, and the result is never more than two standard errors from b."""
        if not (size := self.weights @ x**2):
            return 0.0
        slope, influences = self.weights @ (x * errors) / size, self.weights * x / size
        scores = influences * self.left_out(errors - slope * x, influences * x)
        chance = _ERRORS * sqrt(scores @ (scores / self.counts))
        return float(slope * (1 - (chance / slope) ** 4)) if abs(slope) > chance else 0.0

    def size(self, errors: Floats) -> float:
        """The root mean square."""
        largest = float(abs(errors).max()) or 1.0
        return largest * sqrt(np.average((errors / largest) ** 2, weights=self.weights))

    def line_errors(self, line: Line) -> Floats:
        return self.left_out(line.residuals, line.leverages)

    def stacking_weight(self, errors: Floats, line: Line) -> float:
        """The weight that a line has proven to deserve in an average with a model."""
        return min(max(self.proven_slope(errors - self.line_errors(line), errors), 0.0), 1.0)


def _left_out_means(analysis: Analysis, setting: Setting, rows: _Rows) -> Floats:
    """Return the mean of each row as the other rows predict it, in the units of y."""
    fitted = analysis.fitted
    sites, (residuals, leverages) = fitted.sites, fitted.influence()
    means = sites.values - rows.left_out(residuals, leverages)
    variances = rows.left_out(leverages / sites.precision, leverages)
    law, levels, known = fitted.posterior.law, fitted.noise.log_variance, np.zeros(len(means))
    components = (
        ModelPrediction(1.0, law, means[some], variances[some], levels[some], known[some])
        for some in row_chunks(len(means))
    )
    return np.concatenate([Predictive(setting, [component]).mean() for component in components])


def _is_linear(analysis: Analysis) -> bool:
    n_stored = analysis.fitted.problem.parts[MEAN].schema.n_terms
    has_derived = max(analysis.fitted.model[MEAN], default=0) >= n_stored
    return analysis.observation.transform is None and not has_derived


def _is_least_squares(analysis: Analysis) -> bool:
    """Whether the model is a line with normal noise of one variance, and so needs no anchor."""
    fitted = analysis.fitted
    has_variance = bool(fitted.problem.parts[VARIANCE].terms(fitted.model[VARIANCE]))
    return _is_linear(analysis) and fitted.posterior.law.is_normal and not has_variance


def find_anchor(analysis: Analysis, setting: Setting, options: Options) -> Anchor | None:
    """Return the anchor of a search's best model, or None if its predictions stand as they are. A
    censored y has no errors to judge them by."""
    fitted, observation = analysis.fitted, analysis.observation
    likelihood, part = observation.likelihood, fitted.problem.parts[MEAN]
    if options.follows_paper or likelihood.is_censored or _is_least_squares(analysis):
        return None
    weights = likelihood.counts * np.exp(np.min(likelihood.offset) - likelihood.offset)
    rows = _Rows(likelihood.counts, weights := weights * (likelihood.total_count / weights.sum()))
    y = observation.rows.take(analysis.data.response.values)
    means = _left_out_means(analysis, setting, rows)

    # Least squares is fitted to what the random effects leave, where those are in the units of y.
    target, has_effects = y, bool(analysis.effects) and setting.transform is None
    if has_effects:
        terms = setting.scaling.scale * (fitted.posterior.factors[MEAN].mean @ fitted.design)
        target = y - (means - setting.scaling.centre - terms)
    centre = float(np.average(target, weights=weights))
    unit = rows.size(target - centre) or 1.0
    target = (target - centre) / unit

    def errors_of(predicted: Floats) -> Floats:
        return ((y - predicted) / unit).clip(-_LARGEST_ERROR, _LARGEST_ERROR)

    factor, shift = 1.0, unit * rows.proven_slope(np.ones(len(y)), errors_of(means))
    if shift and isinstance(setting.transform, BoxCox):  # so that small predictions stay small
        factor, shift = 1 + shift / float(np.average(means, weights=weights)), 0.0
    errors = errors_of(factor * means + shift)

    line = sparse_line(part, fitted.model[MEAN], target, weights, options.max_size)
    if rows.stacking_weight(errors, line) and options.background and not analysis.effects:
        lines = [line, *dense_lines(part, target, weights)]
        line = min(lines, key=lambda one: rows.size(rows.line_errors(one)))
    weight, error = rows.stacking_weight(errors, line), rows.size(rows.line_errors(line))
    lead = max(error**2 - rows.size(errors) ** 2, 0.0)
    misfit = lead and lead / (lead + max(1 - error**2, 0.0))
    if (is_linear := _is_linear(analysis)) and not weight and not shift:
        return None
    no_root = np.empty((len(line.coefficients), 0))
    linear = TermTable.of(part, line.terms).linear(line.terms, line.coefficients, no_root)
    return Anchor(
        linear, has_effects, is_linear, centre, unit, weight, factor, shift, unit * error, misfit
    )
