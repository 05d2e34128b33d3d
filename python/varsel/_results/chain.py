"""The result of sampling a posterior."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from varsel._posterior.sampler import Draws, effective_sizes
from varsel._results.fit import Fit
from varsel._results.table import Field, Report, Reported, Summary, Table, as_frame
from varsel._types import MEAN, PART_NAMES, PARTS, Floats

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Chain(Reported):
    """Draws from the exact posterior of one model, beside its variational approximation.

    Attributes
    ----------
    fit : Fit
        The variational posterior that the proposals came from.
    names : list of str
        The parameters: the mean's intercept and coefficients, then the log variance's.
    draws : ndarray
        One row per draw and one column per parameter, in your units.
    variational_mean, variational_std : ndarray
        Each parameter's normal marginal in `fit`.
    log_evidence : float
        The Chib-Jeliazkov estimate of log p(y), which ``fit.lower_bound`` bounds.
    acceptance_rate : float
    effective_size : ndarray
        The effective sample size of each parameter.
    """

    fit: Fit
    names: list[str]
    draws: Floats
    variational_mean: Floats
    variational_std: Floats
    log_evidence: float
    acceptance_rate: float
    effective_size: Floats

    def _table(self) -> Table:
        return {
            "parameter": Field(self.names, "Parameter", None),
            "mean": Field(self.draws.mean(axis=0), "mean"),
            "variational_mean": Field(self.variational_mean, "variational"),
            "sd": Field(self.draws.std(axis=0), "sd"),
            "variational_sd": Field(self.variational_std, "variational"),
            "effective_size": Field(self.effective_size, "effective size", ".0f"),
        }

    def _report(self) -> Report:
        facts = (
            f"Log evidence: {self.log_evidence:.2f}.  Lower bound: {self.fit.lower_bound:.2f}.  "
            f"Acceptance rate: {self.acceptance_rate:.2f}."
        )
        return [facts, self._table()]

    def summary(self) -> Summary:
        """A table, as text, of the sampled marginals beside the variational ones."""
        return Summary.of(self._report())

    def to_frame(self) -> "DataFrame":
        """The sampled and variational marginals, one parameter a row (extra ``pandas``).

        Returns
        -------
        pandas.DataFrame
            With ``parameter``, ``mean``, ``variational_mean``, ``sd``, ``variational_sd`` and
            ``effective_size``.
        """
        return as_frame([self._table()])

    def __repr__(self) -> str:
        return (
            f"<Chain: {len(self.draws)} draws of {len(self.names)} parameters, log evidence "
            f"{self.log_evidence:.2f}>"
        )


def build_chain(fit: Fit, draws: Draws, bound_shift: float) -> Chain:
    context, estimate = fit._context, fit._estimate
    blocks = np.split(draws.values, [len(estimate.parts[MEAN].mean)], axis=1)
    names, values, means, stds = [], [], [], []
    for part, linear, block in zip(PARTS, estimate.parts, blocks, strict=True):
        labels = ["(intercept)", *map(context.schemas[part].term_name, linear.terms.tolist())]
        # Deviations from the mean change units as the columns of a covariance root do.
        sampled = replace(linear, root=(block - linear.mean).T)
        mean, deviations = context.coefficients(replace(estimate, parts=(sampled, sampled)), part)
        used = slice(1 - linear.has_intercept, None)
        names += [f"{PART_NAMES[part]}: {label}" for label in labels[used]]
        values.append((mean + deviations.T)[:, used])
        means.append(mean[used])
        stds.append(fit._std(part)[used])
    all_values = np.hstack(values)
    return Chain(
        fit,
        names,
        all_values,
        np.concatenate(means),
        np.concatenate(stds),
        draws.log_evidence + bound_shift,
        draws.acceptance_rate,
        effective_sizes(all_values),
    )
