"""The table, the summary and the densities of a chain."""

from math import pi, sqrt

import numpy as np

from varsel._drawing.marginals import Marginal
from varsel._presentation.table import Field, Report, Table
from varsel._results.chain import BaseChain

_DENSITY_POINTS = 300


def chain_table(chain: BaseChain) -> Table:
    return {
        "parameter": Field(chain.names, "Parameter", None),
        "mean": Field(chain.draws.mean(axis=0), "mean"),
        "variational_mean": Field(chain.variational_mean, "variational"),
        "sd": Field(chain.draws.std(axis=0), "sd"),
        "variational_sd": Field(chain.variational_std, "variational"),
        "effective_size": Field(chain.effective_size, "effective size", ".0f"),
    }


def chain_report(chain: BaseChain) -> Report:
    facts = (
        f"Log evidence: {chain.log_evidence:.2f}.  Lower bound: {chain.fit.lower_bound:.2f}.  "
        f"Acceptance rate: {chain.acceptance_rate:.2f}."
    )
    return [facts, chain_table(chain)]


def marginal(chain: BaseChain, j: int) -> Marginal:
    from scipy.ndimage import gaussian_filter1d  # slow to import, and only a chain needs it

    draws, mean, std = chain.draws[:, j], chain.variational_mean[j], chain.variational_std[j]
    low, high = np.quantile(draws, [0.0005, 0.9995])
    span = min(low - std / 2, mean - 4 * std), max(high + std / 2, mean + 4 * std)
    counts, edges = np.histogram(draws, _DENSITY_POINTS, span)
    grid, step = (edges[:-1] + edges[1:]) / 2, edges[1] - edges[0]
    # A binned kernel estimate with Scott's rule, on the variational sd, which is never zero.
    bandwidth = std * np.fmax(chain.effective_size[j], 1) ** -0.2
    sampled = gaussian_filter1d(counts / (len(draws) * step), bandwidth / step, mode="constant")
    normal = np.exp(-(((grid - mean) / std) ** 2) / 2) / (std * sqrt(2 * pi))
    return Marginal(chain.names[j], grid, sampled, normal)
