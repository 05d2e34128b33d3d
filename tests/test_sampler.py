"""The sampler of models, beside plain calculations, enumerations and longer runs."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

import varsel
from benchmarks import sampler
from benchmarks.recovery import enumerate_models, model_space
from benchmarks.simulate import small_p
from tests.marks import slow
from varcore._sampling import GibbsChain, balanced_choice
from varcore._subsets import SubsetScores
from varsel._lockstep import alone
from varsel._search.fitting import fit_one
from varsel._search.search import Search
from varsel._search.tuning import tuned
from varsel._uncertainty.outcome import outcome_of


def subsets(count):
    return [units for size in range(count + 1) for units in combinations(range(count), size)]


def drawn_outcome(space):
    return alone(outcome_of(alone(Search.run(space, "beam")), must_draw=True))


def small_scores(rng, n_singles=4, groups=((4, 5),)):
    """Under fixed priors and a known noise level, with the plain log evidence of a model."""
    n_columns, n_units = n_singles + sum(map(len, groups)), n_singles + len(groups)
    X = rng.standard_normal((30, n_columns)) + rng.standard_normal((30, 1))
    gram, gradient = X.T @ X, 8 * rng.standard_normal(n_columns)
    precision, centre = rng.uniform(1, 2, n_columns), rng.standard_normal(n_columns) / 3
    odds, sizes = rng.standard_normal(n_units), -rng.random(n_units + 1).cumsum()
    is_counted = np.arange(n_units) != 1

    def evidence(units):
        columns = [c for u in units for c in ([u] if u < n_singles else groups[u - n_singles])]
        system = gram[np.ix_(columns, columns)] + np.diag(precision[columns])
        pull, ridge = (gradient + precision * centre)[columns], precision[columns]
        fit = pull @ np.linalg.solve(system, pull) - ridge @ centre[columns] ** 2
        prior = odds[list(units)].sum() + sizes[is_counted[list(units)].sum()]
        return (fit - np.linalg.slogdet(system)[1] + np.log(ridge).sum()) / 2 + prior

    quadratic = SimpleNamespace(
        gradient=gradient, curvature=gram.diagonal(), precision=precision, prior_mean=centre,
        groups=groups, log_odds=odds, is_counted=is_counted, size_priors=sizes,
        most_columns=n_columns, shape=np.inf,
        scale=1.0, n_rows=np.inf, start=(),
    )  # fmt: skip
    return SubsetScores(quadratic, gram.__getitem__), evidence


@pytest.mark.usefixtures("instruction_set")
def test_the_odds_of_subsets_are_ratios_of_evidence(rng):
    scores, evidence = small_scores(rng)
    for units in subsets(5):
        assert scores.score(units) == pytest.approx(evidence(units))
        larger = [-np.inf if j in units else evidence(sorted([*units, j])) for j in range(5)]
        assert_allclose(scores.log_odds(units), np.array(larger) - evidence(units), atol=1e-9)
    with pytest.raises(IndexError, match="no unit 5"):
        scores.score((5,))


@pytest.mark.parametrize("is_nested", [False, True])
def test_the_chain_draws_from_the_corrected_scores_within_its_rules(is_nested, rng):
    (first, of_first), (second, of_second) = (small_scores(rng, 4, ()) for _ in range(2))
    needs = [{}, {unit: [(0, unit)] for unit in range(4 * is_nested)}]
    chain = GibbsChain(first, second, needs, {unit: unit for unit in needs[1]}, 6)
    slopes, errors = rng.standard_normal(8), {((0,), ()): 1.5, ((1, 2), (2,)): -1.0}
    chain.correct(slopes, errors)
    models = [
        (a, b)
        for a in subsets(4)
        for b in subsets(4)
        if len(a + b) <= 6 and (not is_nested or set(b) <= set(a))
    ]
    members = np.array([[unit in part for part in model for unit in range(4)] for model in models])
    scores = [of_first(a) + of_second(b) + errors.get((a, b), 0) for a, b in models]
    expected = softmax(scores + members @ slopes) @ members
    draws = chain.advance(20_000, (2, 2))
    counts = {model: draws.count(model) for model in set(draws)}
    assert set(counts) <= set(models)
    for owners in ([-1] * 4, [0, 0, 0, -1]):
        found = [chain.inclusion(counts, part, np.array(owners)) for part in range(2)]
        assert_allclose(np.concatenate(found) / len(draws), expected, atol=0.02)


def test_a_balanced_choice_gives_each_unit_its_share():
    models = [((unit,), ()) for unit in range(3)]
    chosen = balanced_choice([models] * 20, np.array([0.5, 0.35, 0.15]), 3)
    assert [chosen.count(model) for model in models] == [10, 7, 3]


def test_scores_far_from_the_best_model_are_those_of_full_fits(rng):
    """The level of the noise and the prior variance change many times over among these."""
    X = np.cumsum(rng.standard_normal((30, 8)), axis=1)
    y = 3 * (X[:, 4] - X[:, 3]) + X[:, 7] + 0.3 * rng.standard_normal(30)
    X[:, :3] = X[:, [3, 4, 7]] + 0.01 * rng.standard_normal((30, 3))
    space = model_space(X, y, variance="constant", noise="normal")[0]
    sample = drawn_outcome(space).sample
    movable, errors = sample.chain.parts[0], []
    assert not movable.held
    for units in subsets(8)[::7]:
        node = alone(fit_one(space, (units, ()), space.root, 1e-6))
        errors.append(node.score - movable.scores.score(movable.places(units)))
    assert np.ptp(errors) < 0.2 < 50 < np.ptp([node.score for node in space.nodes.values()])


def test_the_evidence_of_all_the_models_is_that_of_an_enumeration(rng):
    X, y = small_p(1.0).draw(50, rng)
    X[:, 2] = X[:, 0] + 0.05 * rng.standard_normal(50)
    scores = list(enumerate_models(X[:, :5], y, "auto").values())
    outcome = drawn_outcome(model_space(X[:, :5], y, variance="within-mean")[0])
    assert logsumexp(scores) - max(scores) > 1
    assert outcome.log_multiplicity == pytest.approx(logsumexp(scores) - max(scores), abs=0.4)


@pytest.mark.parametrize(
    ("design", "count"),
    [
        ("within the mean", 3),
        slow("weak effects", 20),
        slow("heavy tails", 20),
        slow("blocks", 20),
        ("no effect", 4),
        slow("clear and weak", 20),
    ],
)
def test_the_shipped_effort_is_close_to_an_enumeration_or_a_long_run(design, count):
    errors = [sampler.largest_error(np.random.default_rng(seed), design) for seed in range(count)]
    assert np.count_nonzero(np.greater(errors, 0.05)) <= count // 10


@pytest.mark.slow
def test_exact_fits_correct_the_approximate_scores():
    def errors():
        return [sampler.largest_error(np.random.default_rng(s), "weak effects") for s in range(6)]

    corrected = errors()
    with tuned(most_fits=0):
        assert np.mean(corrected) < np.mean(errors()) / 2


def test_the_coefficients_follow_the_inclusion_probabilities(rng):
    X = rng.standard_normal((300, 200))
    X[:, 1:12] = X[:, [0]] + 0.05 * X[:, 1:12]
    found = varsel.select(X, 0.5 * X[:, 0] + rng.standard_normal(300))
    shares = [values[:12] / values[:12].sum() for values in (found.coef, found.mean_inclusion)]
    assert shares[1].max() < 0.5
    assert_allclose(*shares, atol=0.05)


@pytest.mark.slow
def test_the_fitted_models_have_the_probabilities_even_after_a_short_run():
    """Three effects, each with 60 close proxies. The exact posterior has a mean gap of 0.065, since
    a column's coefficient also varies from model to model."""
    gaps = []
    for rng in map(np.random.default_rng, range(10)):
        X = rng.binomial(2, 0.4, (300, 600)).astype(float)
        X = np.where(rng.random(X.shape) < 0.95, X[:, ::60].repeat(60, axis=1), X)
        y = X[:, [3, 70, 200]] @ [0.45, 0.35, 0.3] + rng.normal(size=300)
        found = varsel.select(X, y, background=False)
        coef, inclusion = found.coef[:60], found.mean_inclusion[:60]
        gaps.append(abs(coef / coef.sum() - inclusion / inclusion.sum()).max())
    assert np.mean(gaps) < 0.08


def test_a_column_that_is_alone_in_its_set_has_the_probability_of_the_set(rng):
    gaps = []
    for _ in range(10):
        X = rng.standard_normal((200, 50))
        found = varsel.select(X, X[:, :4].sum(axis=1) / 4 + rng.standard_normal(200))
        sets = (s for s in found.credible_sets if s.part == "mean" and s.inclusion < 0.99)
        gaps += [s.inclusion - found.mean_inclusion[s.columns].sum() for s in sets]
    assert len(gaps) > 3
    assert_allclose(gaps, 0, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_an_exact_fit_by_collinear_columns_has_probabilities(seed):
    """The coefficients are large and cancel, so rounding swamps the scores of other subsets."""
    X = np.random.default_rng(seed).normal(size=(300, 12))
    X[:, 1] = X[:, 0] + 0.1 * X[:, 1]
    X[:, [2, 4, 5]] = X[:, [0, 1, 0]] + X[:, [3]] * [1, -1, -1]
    y = 10 * (X[:, 1] - X[:, 0]) + X[:, 3]
    with pytest.warns(varsel.VarselWarning, match="exact"):
        found = varsel.select(X, y)
    assert found.mse(X, y) < 1e-6
    assert found.mean_inclusion[:6].sum() > 1.9
    assert found.mean_inclusion[6:].max() < 0.5
