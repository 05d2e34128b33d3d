"""The signals of one part: effects that are probably there, each with the columns that may have it.

A signal's credible set is the fewest columns that hold 95% of its probability. As in susieR, that
share is conditional on the signal, and a set is dropped if two of its columns correlate below 0.5.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from varcore._sampling import shares
from varcore._steps import largest
from varsel._posterior.part import Part
from varsel._search.tuning import LEAST_CORRELATION
from varsel._types import Floats, Indices
from varsel._uncertainty.gibbs import Members, Sample
from varsel._uncertainty.inclusion import COVERAGE, covering

# A signal is reported if it is at least this probable. Most are all but certain, so that about 95%
# of the reported sets hold an effect. The variance's odds are rougher, and it needs more.
LEAST_PROBABILITY, _LEAST_OF_VARIANCE = 2 / 3, 0.95
# Nothing tells copies of a column apart, so a set takes all or none if they hold this much of it.
_LEAST_OF_COPIES = 0.1
# So many of the most probable columns at a time are checked for proxies.
_LEADING = 32
# Among so many, close proxies show if there are any.
_LIKELY = 64
# A proxy is close if it explains this share of a column. Looser ones are few and improbable, and
# the explored models account for them.
_CLOSE_SHARE = 0.5
# An effect is needed beside the rest of a model if it is this probable there.
_NEEDED = 0.9
_PURITY_BLOCK = 512


class Signal(NamedTuple):
    shares: dict[int, float]
    """The columns of its credible set, most probable first, each with its share of the signal."""
    coverage: float
    probability: float
    """That there is such an effect."""
    purity: float = 1.0


def _directions(values: Floats, counts: Floats) -> Floats:
    """Rows whose products are the correlations of these."""
    values = (values - (values @ counts / counts.sum())[:, None]) * np.sqrt(counts)
    return values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)


def _correlations(part: Part, counts: Floats, terms: Indices, leads: list[int]) -> Floats:
    """The absolute correlations, as the search sees them, of some terms of the pool with those at
    the positions `leads` among them."""
    slots = np.array(part.pool.find(terms.tolist()))
    squares = part.pool.products(np.tile(counts, (4, 1)), slice(None))[0, slots] + 1e-150
    products = part.pool.cross(slots[leads], counts)[:, slots]
    return abs(products) / np.sqrt(np.outer(squares[leads], squares))


def has_proxies(part: Part, members: tuple[int, ...], inclusion: Floats, counts: Floats) -> bool:
    """Whether the columns outside a model that are close proxies of more probable ones hold more
    than a set may leave out."""
    terms = np.array(part.pool.terms[1:], np.intp)
    terms = terms[part.candidates.is_free[terms]]
    is_member = np.isin(terms, members)
    outside = inclusion[terms] * ~is_member
    if outside.sum() < 1 - COVERAGE:
        return False
    ranked = [*np.flatnonzero(is_member).tolist(), *largest(outside, _LIKELY, 0)]
    slots = np.array(part.pool.find(terms[ranked].tolist()))
    gram = part.pool.gram(slots, counts)
    is_linked = gram**2 > _CLOSE_SHARE * np.outer(gram.diagonal(), gram.diagonal())
    return bool(outside[ranked] @ np.triu(is_linked, 1).any(axis=0) >= 1 - COVERAGE)


def _around(sample: Sample, closeness: Floats, claimed: dict[Members, set[int]]) -> Floats:
    """Each column's probability of having the effect that lies near a leading column.

    In each model, the member that is closest to the lead stands for it, unless an earlier signal
    has `claimed` that member. The rest of the model then gives the odds of every nearby column. If
    another nearby member can do without it, the two have one effect between them, and both go.
    """
    near = np.flatnonzero(closeness >= LEAST_CORRELATION)

    @cache
    def chances(rest: Members) -> Floats:
        return shares(sample.conditionals.log_odds(rest)[near])[0]

    result = np.zeros(len(closeness))
    for members, weight in sample.models.items():
        rest, free = members, set(members) - claimed[members]
        for member in sorted(free, key=lambda own: (-round(closeness.item(own), 6), own)):
            if closeness[member] < LEAST_CORRELATION:
                break
            claimed[members].add(member)
            rest = tuple(own for own in rest if own != member)
            if chances(rest).sum() > _NEEDED:
                break
        result[near] += weight * chances(rest)
    return result


def sampled_signals(sample: Sample, part: Part, counts: Floats) -> Iterator[Signal]:
    """Those of a sample of models. Each is led by the most probable column that is left, among
    those whose proxies could add up to a signal."""
    terms, left = sample.conditionals.terms, sample.inclusion.copy()
    claimed: dict[Members, set[int]] = {members: set() for members in sample.models}
    while left.sum() >= LEAST_PROBABILITY:
        leads, has_found = largest(left, _LEADING), False
        for lead, closeness in zip(leads, _correlations(part, counts, terms, leads), strict=True):
            nearby = left * (closeness >= LEAST_CORRELATION)
            if largest(nearby, 1) != [lead]:  # an earlier signal has taken its probability
                continue
            if nearby.sum() >= LEAST_PROBABILITY:
                chances = _around(sample, closeness, claimed)
                left, has_found = (left - chances).clip(0), True
                if (total := float(chances.sum())) >= LEAST_PROBABILITY:
                    listed = np.flatnonzero(chances)
                    odds = dict(zip(terms[listed].tolist(), chances[listed].tolist(), strict=True))
                    own = covering(odds, least_of_copies=_LEAST_OF_COPIES)
                    yield Signal(own, sum(own.values()), min(total, 1.0))
            left[lead] = 0
        if not has_found:
            return


def selected_signals(
    part: Part, stand_ins: dict[int, dict[int, float]], inclusion: Floats
) -> Iterator[Signal]:
    """Those of the selected columns, with their stand-ins, and of any other probable column."""
    kept = set(part.columns_of(part.candidates.kept))
    others = set(np.flatnonzero(inclusion >= LEAST_PROBABILITY).tolist()) - stand_ins.keys()
    alone = {column: dict.fromkeys(_group(part, column), 1.0) for column in sorted(others)}
    for column, own in (stand_ins | alone).items():
        units = {_group(part, other)[0]: other for other in own}.values()
        total = sum(own[unit] for unit in units)
        own = {other: share / max(total, 1) for other, share in own.items()}
        probability = min(float(inclusion[list(units)].sum()), 1.0)
        if column not in kept and probability >= LEAST_PROBABILITY:
            yield Signal(own, min(total, 1.0), probability)


def _group(part: Part, column: int) -> list[int]:
    return part.unit_columns(part.candidates.unit_of.get(column, column))


def _purity(part: Part, values: dict[int, Floats], columns: Indices) -> float:
    """The least correlation between two units. That of groups is their terms' largest."""
    units = {_group(part, column)[0] for column in columns.tolist()}
    by_unit = [np.array([values[t] for t in _terms(part, [unit])]) for unit in sorted(units)]
    if all(len(own) == 1 for own in by_unit):
        every = np.vstack(by_unit)
        starts = range(0, len(every), _PURITY_BLOCK)
        return min(float(abs(every[at : at + _PURITY_BLOCK] @ every.T).min()) for at in starts)
    return min((float(abs(a @ b.T).max()) for a, b in combinations(by_unit, 2)), default=1.0)


def _terms(part: Part, columns: list[int]) -> list[int]:
    terms = part.schema.terms_of(other for column in columns for other in _group(part, column))
    return [term for term in terms if part.columns.usable[term]]


def credible(signals: list[Signal], part: Part, counts: Floats) -> list[Signal]:
    """The signals whose sets are pure, most probable first. Of two that mostly share their columns,
    the first stays."""
    shared = [column for own in signals if len(own.shares) > 1 for column in own.shares]
    terms = _terms(part, shared)
    slots = part.pool.find(terms)
    values = dict(zip(terms, _directions(part.pool.values[slots], counts), strict=True))
    result: list[Signal] = []
    for signal in sorted(signals, key=lambda own: (-round(own.probability, 3), min(own.shares))):
        own = signal.shares
        if signal.probability < (LEAST_PROBABILITY, _LEAST_OF_VARIANCE)[part.index]:
            continue
        if any(sum(own.get(c, 0) for c in other.shares) > 0.5 for other in result):
            continue
        purity = min(_purity(part, values, np.array(list(own))), 1.0) if len(own) > 1 else 1.0
        if purity >= LEAST_CORRELATION:
            result.append(signal._replace(purity=purity))
    return result
