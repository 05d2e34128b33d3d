"""Models that are fitted together come out as they do alone."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.recovery import model_space
from varsel._lockstep import alone
from varsel._posterior import updates
from varsel._posterior.start import start_from_least_squares
from varsel._search.neighbours import Entries
from varsel._search.tuning import FINAL

MODELS = [((0,), ()), ((0, 1, 2), (3,)), ((1, 4), (3, 5)), ((), (3,)), ((0, 1, 2, 4, 5), ())]


@pytest.fixture(params=["normal", "heavy tails"])
def data(request, rng):
    X = rng.standard_normal((150, 8))
    noise = rng.standard_normal(150) if request.param == "normal" else rng.standard_t(3, 150)
    return X, X[:, 0] - X[:, 1] + np.exp(X[:, 3] / 2) * noise


def test_a_stack_of_unequal_models_has_the_fit_of_each(data):
    together, apart = model_space(*data)[0], model_space(*data)[0]
    for node in alone(together.fit_all(dict.fromkeys(MODELS, together.root), FINAL)):
        single = alone(apart.fit(node.model, apart.root, FINAL)).posterior
        assert node.posterior.law == single.law
        assert node.posterior.trace == single.trace
        for factor, expected in zip(node.posterior.factors, single.factors, strict=True):
            assert_array_equal(factor.mean, expected.mean)
            assert_array_equal(factor.root, expected.root)


def test_a_stack_has_the_neighbours_of_each(data):
    space = model_space(*data)[0]
    nodes = alone(space.fit_all(dict.fromkeys(MODELS, space.root), FINAL))
    for part in space.parts:
        part.admit_all()
        for node, entries in zip(nodes, alone(Entries.of_all(space, nodes, part)), strict=True):
            single = alone(Entries.of(space, node, part))
            assert_array_equal(entries.additions, single.additions)
            assert_array_equal(entries.exchanges(), single.exchanges())


def test_a_sweep_factorises_once_for_each_part_however_many_models_it_moves(data, monkeypatch):
    problem, sizes, factorise = model_space(*data)[0].problem, [], updates.lower_factors
    stack = [problem.blank(model) for model in MODELS if model[1]]
    start_from_least_squares(problem.ascent, stack)
    monkeypatch.setattr(updates, "lower_factors", lambda m: sizes.append(len(m)) or factorise(m))
    problem.ascent.run(stack, FINAL, max_iter=1)
    assert sizes == [3, 3]


def test_threads_do_not_change_a_fit_on_many_rows(rng):
    X = rng.standard_normal((150_001, 6))
    y = X[:, 0] + np.exp(X[:, 3] / 2) * rng.standard_normal(len(X))
    bounds, problem = [], model_space(X, y)[0].problem
    for n_threads in (1, 2):
        problem.parts[0].columns.n_threads = n_threads
        bounds.append(replace(problem).fit(MODELS[1], FINAL, 50).trace)
    assert bounds[0] == bounds[1]
