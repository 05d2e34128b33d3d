"""Models that are fitted together come out as they do alone."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import varsel
from benchmarks.recovery import model_space
from varsel._posterior import updates
from varsel._posterior.start import start_from_least_squares
from varsel._search.fitting import Request, fit_all
from varsel._search.rules import NO_UNIT
from varsel._search.survey import new_neighbours, survey, survey_all
from varsel._search.tuning import FINAL

MODELS = [((0,), ()), ((0, 1, 2), (3,)), ((1, 4), (3, 5)), ((), (3,)), ((0, 1, 2, 4, 5), ())]


@pytest.fixture(params=["normal", "heavy tails"])
def data(request, rng):
    X = rng.standard_normal((150, 8))
    noise = rng.standard_normal(150) if request.param == "normal" else rng.standard_t(3, 150)
    return X, X[:, 0] - X[:, 1] + np.exp(X[:, 3] / 2) * noise


def fitted(space, models):
    return fit_all([Request(space, dict.fromkeys(models, space.root), FINAL)])[0]


def test_a_stack_of_unequal_models_has_the_fit_of_each(data):
    together, apart = model_space(*data)[0], model_space(*data)[0]
    for node in fitted(together, MODELS):
        single = fitted(apart, [node.model])[0].posterior
        assert node.posterior.law == single.law
        assert node.posterior.trace == single.trace
        for factor, expected in zip(node.posterior.factors, single.factors, strict=True):
            assert_array_equal(factor.mean, expected.mean)
            assert_array_equal(factor.root, expected.root)


def test_a_stack_has_the_neighbours_of_each(data):
    space = model_space(*data)[0]
    nodes = fitted(space, MODELS)
    for part in space.parts:
        part.admit_all()
        for table in survey([(space, new_neighbours(space, node, part)) for node in nodes]):
            (single,) = survey([(space, new_neighbours(space, table.node, part))])
            assert_array_equal(table.additions, single.additions)
            assert_array_equal(table.exchanges(), single.exchanges())


@pytest.mark.parametrize("has_groups", [False, True])
@pytest.mark.parametrize("prior", [None, varsel.Prior(beta_mean=0.1, beta_cov=0.5, alpha_cov=1.0)])
def test_every_predicted_move_in_the_mean_is_close_to_its_fit(has_groups, prior, rng):
    X = rng.standard_normal((2000, 8))
    X[:, 5] = X[:, 0] + 0.3 * X[:, 5]
    y = X[:, :4] @ [0.1, -0.08, 0.05, 0.05] + rng.standard_normal(2000)
    groups = [[2, 3], [6, 7]] if has_groups else None
    space = model_space(X, y, noise="normal", prior=prior, groups=groups)[0]
    space.mean.admit_all()
    (node,) = fitted(space, [((0, 1, 2), ())])
    table, _ = survey_all([(space, node)])[0]
    cells = np.argwhere(np.isfinite(table.changes))
    assert len(cells) == (11 + 2 if has_groups else 23)
    # A group is taken to leave without changing a learned prior variance.
    tolerance = 1.0 if has_groups and prior is None else 0.1
    for row, column in cells:
        leaving = (NO_UNIT, *table.units)[row]
        model = space.rules.moved(node.model, space.mean, leaving, table.slots.terms[column])
        exact = fitted(space, [model])[0].score - node.score
        assert table.changes[row, column] == pytest.approx(exact, rel=0.02, abs=tolerance)


def test_the_best_pair_and_the_forward_path_are_those_of_full_fits(rng):
    X = rng.standard_normal((2000, 8))
    X[:, 5] = X[:, 2] + 0.2 * X[:, 5]
    y = 0.15 * X[:, 0] + 1.5 * (X[:, 5] - X[:, 2]) + rng.standard_normal(2000)
    space = model_space(X, y, noise="normal", prior=varsel.Prior(beta_cov=1.0))[0]
    space.mean.admit_all()
    (table,) = survey([(space, new_neighbours(space, space.root, space.mean))])
    pairs = fitted(space, [(pair, ()) for pair in combinations(range(8), 2)])
    found = table.best_pair(list(range(1, 9)), table.singles, -np.inf)
    assert sorted(table.slots.terms[slot] for slot in found) == [2, 5]
    assert max(pairs, key=lambda node: node.score).model[0] == (2, 5)

    slots, changes = table.forward(table.singles, 8, 4)
    terms = [table.slots.terms[slot] for slot in slots]
    path = fitted(space, [(tuple(sorted(terms[:size])), ()) for size in range(1, 5)])
    assert_allclose(changes, [node.score - space.root.score for node in path], 0.01, 0.1)


def test_a_sweep_factorises_once_for_each_part_however_many_models_it_moves(data, monkeypatch):
    problem, sizes, factorise = model_space(*data)[0].problem, [], updates.lower_factors
    ascents = [problem.ascent(problem.blank(model), FINAL, 1) for model in MODELS if model[1]]
    start_from_least_squares(ascents)
    monkeypatch.setattr(updates, "lower_factors", lambda m: sizes.append(len(m)) or factorise(m))
    updates.ascend(ascents)
    assert sizes == [3, 3]


def test_threads_do_not_change_a_fit_on_many_rows(rng):
    X = rng.standard_normal((150_001, 6))
    y = X[:, 0] + np.exp(X[:, 3] / 2) * rng.standard_normal(len(X))
    bounds, problem = [], model_space(X, y)[0].problem
    for n_threads in (1, 2):
        problem.parts[0].columns.n_threads = n_threads
        bounds.append(replace(problem).fit(MODELS[1], FINAL, 50).trace)
    assert bounds[0] == bounds[1]
