"""Inclusion probabilities and proxies, from the neighbours of the most probable models.

In each expanded model, a unit gets its probability of being in given the rest of that model. The
average of these, weighted by the models' probabilities, is exact when every model is expanded, and
far closer than a count when few are. A member also shares its probability with the substitutes
whose models were not expanded.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np

from varsel._numerics import expit
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.moves import Neighbours
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE, LEAST_CORRELATION, NEGLIGIBLE_ODDS
from varsel._types import MEAN, Floats
from varsel._uncertainty.explore import Expanded

LARGEST_CHANGE = 200.0  # its exponential, squared, is finite
# A unit and its proxies hold this much of the probability of filling its place.
COVERAGE = 0.95
_COPY_ODDS = 0.99  # odds this close to another column's are those of its copy
# There are always many columns with lower odds of entering than these, however clear the model is.
_LEAST_ENTRY_ODDS = 0.1


@dataclass(frozen=True)
class _Odds:
    """The posterior odds of one part's moves against staying, by member (rows) and slot."""

    add: Floats
    drop: Floats
    substitute: Floats
    """Of a swap, beyond those of an unrelated drop and addition."""


def _odds(space: ModelSpace, model: Model, neighbours: Neighbours) -> _Odds:
    table, score, part = neighbours.changes.copy(), space.nodes[model].score, neighbours.part
    for row, column, other in neighbours.leading:
        node = space.nodes.get(other)
        if node is not None and node.meets(CLOSE):
            table[row, column] = node.score - score
    odds = np.exp(np.fmin(np.fmax(table, -LARGEST_CHANGE, table), LARGEST_CHANGE, table), table)
    size_step, size = part.candidates.sizes.step, len(model[part.index])
    add, drop = odds[0], odds[1:, 0].copy()
    # Were units i and j unrelated, the odds of swapping them would be drop[i]·add[j]·rebate. For
    # the prior π(k) of a model of size k, add[j] holds π(k + 1)/π(k), but after the drop an entry
    # pays only π(k)/π(k - 1). The rebate is the second ratio over the first.
    rebate = np.exp(size_step(max(size - 1, 0)) - size_step(size))
    substitute = np.maximum(odds[1:] - rebate * drop[:, None] * add, 0)
    substitute[:, 0] = 0
    return _Odds(add, drop, substitute)


def conditional_inclusion(
    space: ModelSpace, model: Model, expanded: Expanded
) -> dict[Part, Floats]:
    """For each part, every slot's probability given the rest of one model."""
    result: dict[Part, Floats] = {}
    followed: dict[int, tuple[float, Floats]] = {}
    for neighbours in expanded[model]:
        part, odds = neighbours.part, _odds(space, model, neighbours)
        units = model[part.index]
        # A member and its expanded substitutes make room for the other substitutes together.
        together = np.ones((len(units), 1))
        for row, column, other in neighbours.leading:
            if row and other in expanded:
                together[row - 1] += odds.substitute[row - 1, column]
                odds.substitute[row - 1, column] = 0
        odds.substitute[:] /= together
        nested = [
            space.rules.nested_units(model, unit) if part.index == MEAN else [] for unit in units
        ]
        # Given the variance, a unit that the variance needs cannot leave the mean.
        odds.drop[[row for row, others in enumerate(nested) if others]] = 0
        # Nor can a group leave, given a derived term that requires it.
        odds.drop[[group for group, _ in part.candidates.requirements(units)]] = 0
        stay = 1 / (1 + odds.drop + odds.substitute.sum(axis=1))
        shares = odds.substitute * stay[:, None]
        result[part] = 1 - (1 - shares).prod(axis=0) / (1 + odds.add)
        result[part][part.pool.find(units)] = stay
        followed |= {
            u: (stay[row], shares[row]) for row, others in enumerate(nested) for u in others
        }
    variance = space.variance
    for unit, (kept, moved) in followed.items():  # such a unit is replaced in both parts at once
        slot = variance.pool.slots[unit]
        result[variance] += result[variance][slot] * moved
        result[variance][slot] *= kept
    return result


def expected_moves(space: ModelSpace, node: Node, neighbours: Neighbours) -> float:
    """The expected number of a part's units that would leave, be replaced or enter, each given
    the others."""
    odds = _odds(space, node.model, neighbours)
    entering = odds.add[odds.add > _LEAST_ENTRY_ODDS]
    moves = np.concatenate([odds.drop + odds.substitute.sum(axis=1), entering])
    return float((moves / (1 + moves)).sum())


def inclusion_probabilities(
    space: ModelSpace,
    weights: dict[Model, float],
    expanded: Expanded,
    outside: dict[Part, Floats],
) -> list[Floats]:
    """One probability per term, for each part. `outside` holds the change in score, at the best
    model, for the terms that are not in a pool."""
    conditionals = [conditional_inclusion(space, model, expanded) for model in weights]
    result: list[Floats] = []
    for part in space.parts:
        candidates = part.candidates
        part.catch_up()
        values = np.zeros(len(candidates.log_odds))
        if part in outside:
            values[: part.schema.n_terms] = expit(outside[part])
        if candidates.count:
            average = np.dot(list(weights.values()), [given[part] for given in conditionals])
            values[part.pool.terms[1:]] = average[1:].clip(0, 1)
        values[~candidates.is_free] = 0
        candidates.share_groups(values)
        if space.rules.is_confined(part):
            values = np.minimum(values, result[MEAN])
        values[list(candidates.kept)] = 1
        result.append(values)
    return result


def _correlation(own: Floats, theirs: Floats, counts: Floats) -> float:
    """The largest absolute correlation between a row of `own` and a row of `theirs`."""
    norms = np.sqrt(np.outer(own**2 @ counts, theirs**2 @ counts))
    return float(abs((own * counts) @ theirs.T / (norms + 1e-300)).max())


def covering(
    odds: dict[int, float], selected: int | None = None, least_of_copies: float = 0.0
) -> dict[int, float]:
    """The fewest options that hold 95% of the odds, each with its share, most probable first.

    One that is `selected` is always listed. Copies of a column stay together if they hold at least
    the share `least_of_copies`.
    """
    if len(odds) == 1:
        return dict.fromkeys(odds, 1.0)
    ranked = sorted(odds, key=lambda option: (-float(f"{odds[option]:.4g}"), option))
    shares = np.array([odds[option] for option in ranked]) / sum(odds.values())
    is_chosen = shares.cumsum() - shares < COVERAGE
    is_copy = abs(shares / shares[is_chosen][-1] - 1) < 1 - _COPY_ODDS
    if shares @ is_copy >= least_of_copies:
        is_chosen |= is_copy
    listed = zip(ranked, shares.tolist(), is_chosen, strict=True)
    return {option: share for option, share, is_in in listed if is_in or option == selected}


def log_multiplicity(space: ModelSpace, node: Node, by_part: list[Neighbours]) -> float:
    """About how much more probable a model and its variations are together than it is alone."""
    result = 0.0
    for neighbours in by_part:
        odds = _odds(space, node.model, neighbours)
        result += np.log1p(np.append(odds.drop + odds.substitute.sum(axis=1), odds.add.sum())).sum()
    return float(result)


def proxies(space: ModelSpace, node: Node, neighbours: Neighbours) -> dict[int, dict[int, float]]:
    """For each unit of one part: itself and the fewest correlated units that hold 95% of the
    probability of filling its place, each with its share, most probable first."""
    part, counts = neighbours.part, space.likelihood.counts
    substitutes, terms = _odds(space, node.model, neighbours).substitute, part.pool.terms
    result: dict[int, dict[int, float]] = {}
    for unit, odds in zip(node.units(part), substitutes, strict=True):
        options = {unit: 1.0}
        for slot in np.flatnonzero(odds > NEGLIGIBLE_ODDS * max(odds.max(), 1)):
            pair = part.unit_values(unit), part.unit_values(terms[slot])
            if _correlation(*pair, counts) >= LEAST_CORRELATION:
                options[terms[slot]] = float(odds[slot])
        result[unit] = covering(options, unit)
    return result


def column_proxies(
    part: Part, counts: Floats, by_unit: dict[int, dict[int, float]]
) -> dict[int, dict[int, float]]:
    """From the `proxies` of units: for each selected column, the share of each column that could
    take its place. Two products can be alike through a factor that they share, so of a derived
    term only the columns count that are themselves correlated with the selected one."""

    @cache
    def values(column: int) -> Floats:
        return part.columns.gather(part.schema.terms_of([column]))

    def stand_ins(column: int, unit: int, proxy: int) -> list[int]:
        columns, own = part.unit_columns(proxy), part.unit_columns(unit)
        if max(unit, proxy) < part.schema.n_terms:
            return columns
        if column in columns:
            return [column]
        return [
            other
            for other in columns
            if other not in own
            and _correlation(values(column), values(other), counts) >= LEAST_CORRELATION
        ]

    result: dict[int, dict[int, float]] = {}
    for unit, options in by_unit.items():
        for column in part.unit_columns(unit):
            shares: dict[int, float] = defaultdict(float)
            for proxy, share in options.items():
                for other in stand_ins(column, unit, proxy):
                    shares[other] += share
            result.setdefault(column, dict(shares))
    return result
