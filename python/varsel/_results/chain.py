"""The result of sampling a posterior."""

from dataclasses import dataclass

from varsel._results.fit import Fit
from varsel._results.summary import Summary, format_table
from varsel._types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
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

    def summary(self) -> Summary:
        """A table, as text, of the sampled marginals beside the variational ones."""
        header = ["Parameter", "mean", "variational", "sd", "variational", "effective size"]
        columns = (
            self.draws.mean(axis=0),
            self.variational_mean,
            self.draws.std(axis=0),
            self.variational_std,
            self.effective_size.round(),
        )
        facts = (
            f"Log evidence: {self.log_evidence:.2f}.  Lower bound: {self.fit.lower_bound:.2f}.  "
            f"Acceptance rate: {self.acceptance_rate:.2f}."
        )
        rows = list(zip(self.names, *columns, strict=True))
        return Summary("\n".join([facts, "", *format_table(header, rows)]))

    def __repr__(self) -> str:
        return (
            f"<Chain: {len(self.draws)} draws of {len(self.names)} parameters, log evidence "
            f"{self.log_evidence:.2f}>"
        )
