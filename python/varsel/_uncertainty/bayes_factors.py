"""Each signal's Bayes factor for every column near it, as colocalisation needs them.

It compares the best model without the signal to that model with one column in the signal's place.
The other coefficients respond, while the weights of the rows stay as the best model has them. One
read of the columns serves all the signals of a part.
"""

from collections import defaultdict
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np

from varcore._stack import pool_products, probe_vectors
from varcore._steps import candidate_gains
from varsel._design.probes import Probe
from varsel._design.subset import take_columns
from varsel._inputs.schema import Schema
from varsel._inputs.variants import LOCUS_BP
from varsel._inputs.windows import merged
from varsel._lockstep import Steps
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.part import Part
from varsel._search.quadratic import Quadratic, quadratics
from varsel._types import Floats, Indices
from varsel._uncertainty.effects import Stratum
from varsel._uncertainty.signals import BayesFactors, PartFindings, Signal

# A signal's region is all the columns if they are at most so many, or all of a window of at most
# so many. Otherwise it reaches a megabase beyond its set, or without a map, so many columns beyond
# each of the set's.
_WHOLE_COLUMNS, _WHOLE_WINDOW, _NEIGHBOURS = 4000, 100_000, 50
# On a dense map, only so many of the nearest variants are in it.
_MOST_NEAR = 10_000


def _region(schema: Schema, members: Indices) -> Indices:
    if schema.n_columns <= (_WHOLE_COLUMNS if schema.origins is None else _WHOLE_WINDOW):
        return np.arange(schema.n_columns)
    variants = schema.variants
    if variants is None or not (variants.positions[members] > 0).all():
        reach = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        return np.unique((members[:, None] + reach).clip(0, schema.n_columns - 1))
    chromosome = variants.chromosomes[members[0]]
    ends = variants.positions[[at for at in members if variants.chromosomes[at] == chromosome]]
    distances = abs(variants.positions - variants.positions.clip(ends.min(), ends.max()))
    near = np.flatnonzero(distances <= LOCUS_BP)
    by_distance = near[np.argsort(distances[near], kind="stable")]
    on_chromosome = (at for at in by_distance if variants.chromosomes[at] == chromosome)
    return merged(np.fromiter(islice(on_chromosome, _MOST_NEAR), np.intp), members)


def _sums(quadratic: Quadratic, part: Part, columns: Indices) -> tuple[Indices, Floats]:
    """The terms of some columns, and their sums of shape (2 + k, n_terms): of x² with the
    curvature, and of x with the gradient and with the weighted columns of the model.

    With random effects, the first sum is exact only for the terms that the search has at hand.
    """
    stored, schema, pool = part.columns, part.schema, part.pool
    model, size = (part.index, quadratic.optimum_weight), quadratic.fitted.size
    terms, design = schema.term_array(columns), stored.design
    _, places, slots = np.intersect1d(terms, pool.numbers, return_indices=True)
    sums = np.empty((2 + size, len(terms)))
    if len(places) < len(terms):
        vectors = probe_vectors(quadratic.rows, *model, np.eye(1 + size, size, -1), 0, size)
        if part.matrix.is_whitened:
            probe = part.matrix.on_stored_rows(Probe(vectors[0], vectors[1], vectors[2:]))
            vectors[0], vectors[1], vectors[2:] = probe.curvature, probe.gradient, probe.basis
        if len(columns) < schema.n_columns:
            levels = Schema(schema.n_columns, levels=schema.levels).take(columns)
            design = take_columns(design, columns, levels)
        sums = design.scan(
            stored.task(vectors, 1, None), stored.scaling_of(terms), stored.n_threads
        )
    (at_hand,) = pool_products([quadratic.rows], part.index, [pool.padded], model[1])
    sums[:, places] = at_hand[:, slots]
    return terms, sums


def _in_place_of(signal: Signal, findings: PartFindings) -> set[int]:
    """The selected columns that have a signal's effect."""
    return {
        column
        for column, proxies in findings.stand_ins.items()
        if column in signal.shares or sum(signal.shares.get(other, 0) for other in proxies) > 0.5
    }


def _groups(part: Part, terms: Indices) -> list[Indices]:
    """The positions among some terms of each group's."""
    places = defaultdict(list)
    for place, term in enumerate(terms.tolist() if part.candidates.members else ()):
        places[part.candidates.unit_of.get(term, term)].append(place)
    return [np.array(group) for group in places.values() if len(group) > 1]


class _Candidates(NamedTuple):
    """Some terms beside the best model, whose coefficients respond to each."""

    terms: Indices
    curvature: Floats
    gradient: Floats
    explained: Floats
    """What the model's k coefficients take from each, of shape (k, n_terms). Its squares are no
    part of the `curvature`."""

    @classmethod
    def of(cls, quadratic: Quadratic, part: Part, columns: Indices) -> "_Candidates":
        terms, sums = _sums(quadratic, part, columns)
        mixed = quadratic.mixes @ sums[2:]
        return cls(terms, sums[0] - (mixed[1:] ** 2).sum(axis=0), sums[1] - mixed[0], mixed[1:])

    def take(self, terms: Indices) -> "_Candidates":
        if len(terms) == len(self.terms):
            return self
        places = self.terms.searchsorted(terms)
        return _Candidates(terms, *(values[..., places] for values in self[1:]))


def _log_factors(
    candidates: _Candidates, quadratic: Quadratic, stratum: Stratum, positions: list[int]
) -> Floats:
    """Those of the candidates, in the place of the coefficients at some `positions`."""
    part, best = stratum.part, stratum.outcome.models[0]
    factor, (terms, curvature, gradient, explained) = best.factor(part), candidates
    for moment in factor.mean[positions] ** 2 + (factor.root[positions] ** 2).sum(axis=1):
        factor = part.prior.without(factor, moment)
    # Under heavy tails or censoring, the rows' weights overstate the curvature.
    flattening = stratum.outcome.space.boost(best, part) ** -2

    roots = quadratic.mixes[1:, positions]
    whitener = covariance_root(roots.T @ roots)
    freed = (roots @ whitener).T @ explained
    curvature = curvature + (freed**2).sum(axis=0)
    gradient = gradient + quadratic.mean[positions] @ whitener @ freed * flattening
    for at in (groups := _groups(part, terms)):
        # Along the axes of its curvature, a group's terms count independently.
        values = part.matrix.gather(terms[at].tolist())
        gram = (values * quadratic.curvature) @ values.T - explained[:, at].T @ explained[:, at]
        curvature[at], axes = np.linalg.eigh(gram + freed[:, at].T @ freed[:, at])
        gradient[at] = gradient[at] @ axes
    prior, curvature = part.prior.marginals(factor, terms.tolist()), curvature.clip(0)
    logs = candidate_gains(gradient, curvature * flattening, None, *prior, factor.shape, 1.0)
    for at in groups:
        logs[at] = logs[at].sum()
    return logs


def with_bayes_factors(findings: PartFindings, stratum: Stratum) -> Steps[PartFindings]:
    """The findings of a part, whose best model is that of the `stratum`."""
    if not findings.signals:
        return findings
    part, space, best = stratum.part, stratum.outcome.space, stratum.outcome.models[0]
    units, is_open = best.units(part), np.ones(part.schema.n_columns, np.bool_)
    is_open[part.columns_of(part.candidates.kept)] = False
    coefficients = defaultdict(set)
    for unit, positions in zip(units, part.positions(units), strict=True):
        for column in part.unit_columns(unit):
            coefficients[column].update(positions)

    regions = [_region(part.schema, np.array(list(signal.shares))) for signal in findings.signals]
    regions = [region[is_open[region]] for region in regions]
    quadratic, signals = (yield quadratics, (space, best, part)), []
    candidates = _Candidates.of(quadratic, part, reduce(merged, regions))
    for signal, region in zip(findings.signals, regions, strict=True):
        positions = sorted({at for c in _in_place_of(signal, findings) for at in coefficients[c]})
        near = candidates.take(part.schema.term_array(region))
        logs = _log_factors(near, quadratic, stratum, positions)
        signals.append(signal._replace(factors=BayesFactors(region, logs[: len(region)])))
    return findings._replace(signals=signals)
