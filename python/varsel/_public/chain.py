"""The result of sampling a posterior."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from varsel._presentation.chain import chain_report, chain_table
from varsel._presentation.table import Report, Reported, Summary, as_frame
from varsel._public.fit import Fit
from varsel._results.chain import BaseChain

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Chain(BaseChain, Reported):
    """Draws from the exact posterior of one model, with its variational approximation.

    Attributes
    ----------
    fit : Fit
        The variational approximation, around which the draws were proposed.
    names : list of str
        The parameters: the intercept and the coefficients of the mean, then those of the log
        variance.
    draws : ndarray of shape (n_draws, n_parameters)
        The draws, in the units of your data.
    variational_mean, variational_std : ndarray of shape (n_parameters,)
        Each parameter's mean and standard deviation under the approximation.
    log_evidence : float
        The Chib–Jeliazkov estimate of the log marginal likelihood, log p(y). The closer
        ``fit.lower_bound`` comes to it, the better the approximation is.
    acceptance_rate : float
        The share of the proposals that were accepted.
    effective_size : ndarray of shape (n_parameters,)
        For each parameter, the number of independent draws that the chain is worth.

    See Also
    --------
    sample : Run a chain.
    varsel.plot.marginals : Draw the sampled and the variational densities.
    """

    fit: Fit

    def _report(self) -> Report:
        return chain_report(self)

    def summary(self) -> Summary:
        """Compare each parameter's sampled mean and standard deviation with the variational ones.

        Returns
        -------
        str
            Text that shows as a table, both when it is printed and at the prompt.

        See Also
        --------
        to_frame : The same numbers as a data frame.
        """
        return Summary.of(chain_report(self))

    def to_frame(self) -> "DataFrame":
        """List the sampled and the variational moments as a data frame, one parameter to a row.

        It needs the extra ``pandas``.

        Returns
        -------
        pandas.DataFrame
            A frame with these columns:

            - ``parameter``: its name.
            - ``mean``, ``variational_mean``: its mean in the draws and under the approximation.
            - ``sd``, ``variational_sd``: the same for its standard deviation.
            - ``effective_size``: the number of independent draws that the chain is worth.
        """
        return as_frame([chain_table(self)])

    def __repr__(self) -> str:
        return (
            f"<Chain: {len(self.draws)} draws of {len(self.names)} parameters, log evidence "
            f"{self.log_evidence:.2f}>"
        )
