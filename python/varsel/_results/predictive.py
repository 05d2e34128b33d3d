"""The predictive distribution of some rows, in the units of y."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import log

import numpy as np
import scipy

from varsel._inputs.response import Limits
from varsel._inputs.rows import row_chunks
from varsel._posterior.effects import Effects
from varsel._posterior.noise import gauss_hermite
from varsel._results import mixture
from varsel._results.context import Setting
from varsel._results.mixture import ModelPrediction
from varsel._results.newdata import MARGIN, NewRows, RowReader
from varsel._results.unseen import cautious_design
from varsel._terms.transform import Transform
from varsel._types import MEAN, VARIANCE, Floats

_NOISE_RULE, _LEVEL_RULE = gauss_hermite(24), gauss_hermite(5)


@dataclass(frozen=True)
class Predictive:
    context: Setting
    components: list[ModelPrediction]

    def _in_units(self, standardised: Floats) -> Floats:
        scaling, transform = self.context.scaling, self.context.transform
        values = scaling.centre + scaling.scale * standardised
        return values if transform is None else transform.inverse(values)

    def _standardised(self, y: Floats) -> Floats:
        scaling, transform = self.context.scaling, self.context.transform
        return ((y if transform is None else transform.forward(y)) - scaling.centre) / scaling.scale

    def _moments(self, transform: Transform) -> tuple[Floats, Floats]:
        """The mean and variance by quadrature, over the noise and over the log variance."""
        (noise_nodes, noise_weights), (level_nodes, level_weights) = _NOISE_RULE, _LEVEL_RULE
        medians = self._in_units(mixture.mixture_mean(self.components))
        typical = np.minimum(medians, ceiling := transform.ceiling(medians))
        first = second = np.zeros(len(typical))
        for c in self.components:
            noise = -np.sign(noise_nodes) * c.law.quantile(scipy.special.ndtr(-abs(noise_nodes)))
            for scale, weight in zip(c.scales(level_nodes), level_weights, strict=True):
                offsets = np.minimum(self._in_units(c.mean + scale * noise), ceiling) - typical
                first = first + c.weight * weight * (noise_weights * offsets).sum(axis=0)
                second = second + c.weight * weight * (noise_weights * offsets**2).sum(axis=0)
        return typical + first, (second - first**2).clip(0)

    def possible(self, y: Floats) -> Floats:
        return y if self.context.transform is None else y.clip(*self.context.transform.bounds)

    def mean(self) -> Floats:
        if (transform := self.context.transform) is not None:
            # The doubt at unseen values is a rough allowance, which must not raise the mean.
            seen = [
                replace(c, mean_variance=(c.mean_variance - c.unseen_variance).clip(0))
                for c in self.components
            ]
            # Noise about a pile at the bound cancels, so the mean is held, and not each value.
            return self.possible(replace(self, components=seen)._moments(transform)[0])
        return self._in_units(mixture.mixture_mean(self.components))

    def doubt(self, means: Floats) -> Floats:
        """The posterior standard deviation of the `mean`. Under a transform it is half the distance
        between the medians at one standard deviation either way, scaled up to the mean."""
        centre = mixture.mixture_mean(self.components)
        spread = np.sqrt(
            sum(c.weight * (c.mean_variance + (c.mean - centre) ** 2) for c in self.components)
        )
        low, median, high = self.possible(self._in_units(centre + spread * [[-1], [0], [1]]))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            skew = np.where(median > 0, means / median, 1).clip(1)
            return np.nan_to_num(skew * (high - low) / 2, nan=np.inf)

    def std(self) -> Floats:
        if (transform := self.context.transform) is not None:
            return np.sqrt(self._moments(transform)[1])
        return self.context.scaling.scale * mixture.mixture_std(self.components)

    def quantile(self, tail: float, side: int) -> Floats:
        """The value that leaves probability `tail` below it (side 1) or above it (side -1)."""
        return self.possible(self._in_units(mixture.mixture_quantile(self.components, tail, side)))

    def cdf(self, y: Floats) -> Floats:
        below = np.full(len(y), -1.0)
        logs = mixture.mixture_log_density(self.components, values := self._standardised(y), below)
        return np.where(values == -np.inf, 0, np.exp(logs).clip(max=1))

    def plugged_in(self) -> "Predictive":
        """Return the distribution with the coefficients fixed at their posterior means."""
        zero = np.zeros_like(self.components[0].mean)
        fixed = [
            replace(c, mean_variance=zero, log_variance_variance=zero) for c in self.components
        ]
        return replace(self, components=fixed)

    def log_density(self, y: Floats, limits: Limits) -> Floats:
        """Each row's log density or, if it is censored, its log probability beyond the limit."""
        transform, sides, y = self.context.transform, limits.sides(y), y.clip(*limits)
        values = self._standardised(y)
        result = mixture.mixture_log_density(self.components, values, sides)
        slope = 0 if transform is None else transform.log_slope(y)
        result += (sides == 0) * (slope - log(self.context.scaling.scale))
        return np.where((values == -np.inf) & (sides <= 0), -np.inf, result)


@dataclass(frozen=True)
class PredictedRows:
    """New rows as some models have read them, with what `predict_effects` says of them, and the
    log of their weight."""

    reader: RowReader
    effects: Effects | None
    read: NewRows
    shared: tuple[Floats, Floats] | None
    log_weights: Floats

    def _components(self, some: slice) -> list[ModelPrediction]:
        context = self.reader.context
        level_offset = context.scaling.offset - self.log_weights[some]
        read = {
            p: {t: v[some] for t, v in by_term.items()} for p, by_term in self.read.values.items()
        }
        components: list[ModelPrediction] = []
        alone: list[ModelPrediction] = []
        count = len(level_offset)
        for weight, estimate in self.reader.ensemble:
            mean, variance = estimate.parts
            design, doubt = cautious_design(mean, read[MEAN], count, context.gaps_of(MEAN))
            location, error = mean.moments(design)
            n_derived = len(mean.derived) + len(variance.derived)
            law = estimate.law.after_choosing(n_derived, context.n_samples)
            level = spread = np.zeros(count)
            if VARIANCE in read:
                gaps = context.gaps_of(VARIANCE)
                design = cautious_design(variance, read[VARIANCE], count, gaps, MARGIN).design
                level, spread = variance.moments(design)
            component = ModelPrediction(
                weight, law, location, error + doubt, level + level_offset, spread, 0.0, doubt
            )
            (alone if estimate.stands_alone else components).append(component)
        if self.shared is None or self.effects is None:
            return components + alone
        # Random effects make up for the differences among the models' means, and for part of the
        # error of the coefficients. What is left of the first is in their variance.
        (shift, *loadings), unknown = (values[..., some] for values in self.shared)
        error, best = np.zeros((1, count)), self.reader.effects_model.parts[MEAN]
        design, doubt = cautious_design(best, read[MEAN], count, context.gaps_of(MEAN))
        if (axes := self.effects.axes) is not None:
            error = best.root.T @ design
            error -= axes @ np.reshape(loadings, (axes.shape[1], count))
        weight = float(np.sum([component.weight for component in components]))
        average = mixture.mixture_mean(components) / weight + shift
        spread = (error**2).sum(axis=0) + doubt
        noise = components[0]  # all the models have the same
        level, vagueness = noise.log_variance, noise.log_variance_variance
        if axes is not None:  # the effects' variance is in doubt together with the noise's
            level, unknown = np.logaddexp(level, np.log(unknown + 1e-300)), np.zeros(count)
        return [
            ModelPrediction(weight, noise.law, average, spread, level, vagueness, unknown, doubt),
            *alone,
        ]

    def evaluate(self, function: Callable[[Predictive, slice], Floats]) -> Floats:
        """``function(distribution, some)`` for all rows, a chunk at a time."""
        context, pieces = self.reader.context, row_chunks(len(self.log_weights))
        return np.concatenate(
            [function(Predictive(context, self._components(c)), c) for c in pieces]
        )

    def _mean(self, predictive: Predictive, some: slice) -> Floats:
        models, anchor = predictive.mean(), self.reader.anchor
        if anchor is None:
            return models
        read = {term: values[some] for term, values in self.read.values[MEAN].items()}
        line = anchor.least_squares(read, len(models))
        if anchor.has_effects and self.shared is not None:
            line += predictive.context.scaling.scale * self.shared[0][0, some]
        trust = 1.0 if anchor.is_linear else anchor.trust(models, line, predictive.doubt(models))
        return predictive.possible(anchor.blend(models, line, trust))

    def mean(self) -> Floats:
        """The estimate of the mean of y, which is the models' unless there is an `Anchor`."""
        return self.evaluate(self._mean)

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """A column for each probability."""
        tails = [(value, 1) if value < 0.5 else (1 - value, -1) for value in probabilities]
        return self.evaluate(lambda p, _: np.column_stack([p.quantile(*tail) for tail in tails]))
