"""Models that are fitted together come out as they do alone."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.recovery import model_space
from varsel._posterior import updates
from varsel._search.neighbours import Entries
from varsel._search.tuning import FINAL

MODELS = [((0,), ()), ((0, 1, 2), (3,)), ((1, 4), (3, 5)), ((), (3,)), ((0, 1, 2, 4, 5), ())]


@pytest.fixture(params=["normal", "heavy tails"])
def data(request, rng):
    X = rng.standard_normal((150, 8))
    noise = rng.standard_normal(150) if request.param == "normal" else rng.standard_t(3, 150)
    return X, X[:, 0] - X[:, 1] + np.exp(X[:, 3] / 2) * noise


def test_a_stack_of_unequal_models_has_the_fit_of_each(data):
    together, alone = model_space(*data)[0], model_space(*data)[0]
    for node in together.fit_all(dict.fromkeys(MODELS, together.root), FINAL):
        own = alone.fit(node.model, alone.root, FINAL).posterior
        assert node.posterior.law == own.law
        assert_allclose(node.posterior.trace[:5], own.trace[:5], rtol=1e-10)
        for factor, expected in zip(node.posterior.factors, own.factors, strict=True):
            assert_allclose(factor.mean, expected.mean, atol=1e-6)
            assert_allclose(factor.root, expected.root, atol=1e-6)


def test_a_stack_has_the_neighbours_of_each(data):
    space = model_space(*data)[0]
    nodes = space.fit_all(dict.fromkeys(MODELS, space.root), FINAL)
    for part in space.parts:
        part.admit_all()
        for node, entries in zip(nodes, Entries.of_all(space, nodes, part), strict=True):
            alone = Entries.of(space, node, part)
            assert_allclose(entries.additions(), alone.additions(), atol=1e-8)
            assert_allclose(entries.exchanges(), alone.exchanges(), atol=1e-8)


def test_a_sweep_factorises_once_for_each_part_however_many_models_it_moves(data, monkeypatch):
    problem, sizes, factorise = model_space(*data)[0].problem, [], updates.lower_factors
    stack = [problem.start(model) for model in MODELS if model[1]]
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
