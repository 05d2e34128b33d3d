"""The draws from a posterior, in the user's units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from varsel._posterior.sampler import Draws, effective_sizes
from varsel._results.fit import BaseFit
from varsel._types import MEAN, PART_NAMES, PARTS, Floats


@dataclass(frozen=True, eq=False, repr=False)
class BaseChain:
    """The numbers of a `Chain`."""

    fit: BaseFit
    names: list[str]
    draws: Floats
    variational_mean: Floats
    variational_std: Floats
    log_evidence: float
    acceptance_rate: float
    effective_size: Floats

    @classmethod
    def _of(cls, fit: BaseFit, draws: Draws, bound_shift: float) -> Self:
        context, estimate = fit._context, fit._estimate
        blocks = np.split(draws.values, [len(estimate.parts[MEAN].mean)], axis=1)
        names, values, means, stds = [], [], [], []
        for part, linear, block in zip(PARTS, estimate.parts, blocks, strict=True):
            labels = ["(intercept)", *map(context.schemas[part].term_name, linear.terms.tolist())]
            # Deviations from the mean change units as the columns of a covariance root do.
            sampled = replace(linear, root=(block - linear.mean).T)
            mean, deviations = context.coefficients(
                replace(estimate, parts=(sampled, sampled)), part
            )
            used = slice(1 - linear.has_intercept, None)
            names += [f"{PART_NAMES[part]}: {label}" for label in labels[used]]
            values.append((mean + deviations.T)[:, used])
            means.append(mean[used])
            stds.append(fit._std(part)[used])
        all_values = np.hstack(values)
        return cls(
            fit,
            names,
            all_values,
            np.concatenate(means),
            np.concatenate(stds),
            draws.log_evidence + bound_shift,
            draws.acceptance_rate,
            effective_sizes(all_values),
        )
