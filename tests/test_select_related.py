"""Selection among related rows: the choice of a background, and what the rows share beyond it."""

import numpy as np
import pytest
from scipy.special import expit

import varsel
from benchmarks.simulate import large_p
from tests.marks import slow
from tests.test_screen_related import lines
from varsel._pipeline import analysis


def scores(X, y):
    return [varsel.select(X, y, background=own).score for own in ("auto", True, False)]


def background_alone(X, y):
    return varsel.select(X, y, background=True, model_prior=varsel.Bernoulli(0, 0)).score


def populations(rng):
    """Five populations, whose means a few markers can mimic, and a trait from all the markers."""
    frequencies = rng.beta(0.5, 0.5, (5, 1500))
    X = 2.0 * (rng.random((200, 1500)) < frequencies[np.arange(200) % 5])
    polygenic = X @ rng.normal(size=1500)
    return X, 2 * polygenic / polygenic.std() + rng.normal(size=200)


@pytest.mark.slow
def test_in_structured_populations_auto_gives_the_background_its_weight(rng):
    """With a lead of 4 in the score, the models with a background are as probable as the rest."""
    for _ in range(4):
        X, y = populations(rng)
        auto, forced, without = (varsel.select(X, y, background=b) for b in ("auto", True, False))
        lead = forced.score - without.score
        assert forced.score >= max(without.score, background_alone(X, y)) - 2
        assert auto.score == pytest.approx(forced.score) or lead < 6
        assert auto.background_share > forced.background_share * expit(lead - 4) / 2


def test_a_real_variance_model_costs_no_search_with_a_background(rng, monkeypatch):
    """Without its weights, the rows of such a model would seem to have one."""
    calls, search = [], analysis.search_model
    monkeypatch.setattr(analysis, "search_model", lambda *a: calls.append(a) or search(*a))
    for _ in range(8):
        varsel.select(*large_p(1.0).draw(150, rng))
    assert len(calls) <= 9


@pytest.mark.parametrize("effect", ["random", slow("background")])
def test_lines_that_differ_in_noise_give_only_their_real_variance_locus(effect, rng):
    line, X = lines(rng)
    options = {"random": line} if effect == "random" else {"background": True}
    found = []
    for _ in range(3):
        spread = np.exp(0.4 * rng.normal(size=100) + 0.6 * X[::8, 0])[line]
        y = rng.normal(size=100)[line] + spread * rng.normal(size=800)
        found += varsel.select(X, y, **options).variance_support.tolist()
    assert found.count(0) == 3
    assert len(found) <= 4


@pytest.mark.slow
def test_lines_that_differ_in_noise_leave_every_marker_improbable(rng):
    line, X = lines(rng)
    for _ in range(30):
        y = rng.normal(size=100)[line] + np.exp(0.4 * rng.normal(size=100))[line] * rng.normal(
            size=800
        )
        assert varsel.select(X, y, random=line).variance_inclusion.sum() < 2


@pytest.mark.parametrize("size", [2, 6])
def test_censoring_beside_labels_leaves_the_noise_its_size(size, rng):
    cluster, estimates = np.arange(600) // size, []
    for _ in range(4):
        X = rng.normal(size=(600, 1))
        latent = X[:, 0] + 1.5 * rng.normal(size=600)[cluster] + rng.normal(size=600)
        limit = np.quantile(latent, 0.7)
        options = {"censored": (limit, None), "random": cluster, "variance": "constant"}
        estimates.append(varsel.fit(X, np.maximum(latent, limit), **options).variance_intercept)
    assert np.exp(np.mean(estimates)) == pytest.approx(1, abs=0.2)


def test_a_note_tells_when_subjects_have_their_own_slopes(rng):
    subject, G = lines(rng, 20)
    X = np.c_[np.arange(800) % 8, G]
    y = rng.normal(size=100)[subject] + 0.2 * X[:, 0] + rng.normal(size=800)
    assert not varsel.select(X, y, random=subject, keep=[0]).notes
    y += 0.4 * rng.normal(size=100)[subject] * X[:, 0]
    with pytest.warns(varsel.VarselWarning, match="The slope in x0 differs"):
        notes = varsel.select(X, y, random=subject, keep=[0]).notes
    assert ("slopes", 0) in [(note.kind, note.column) for note in notes]
    assert not any("random=" in note.message for note in notes)


@pytest.mark.parametrize("kind", ["censored", "noisy ends"])
def test_other_faults_are_not_taken_for_slopes(kind, rng):
    subject, X = np.arange(800) // 20, rng.normal(size=(800, 2))
    noise = rng.normal(size=800) * np.exp(X[:, 0] ** 2 / 4 * (kind == "noisy ends"))
    y = X[:, 0] + 2 * rng.normal(size=40)[subject] + noise
    limit = 0 if kind == "censored" else -np.inf
    options = {"censored": (limit, None), "variance": "constant", "random": subject}
    assert not varsel.select(X, np.maximum(y, limit), **options).notes


@pytest.mark.slow
def test_false_variance_terms_do_not_hide_a_background(real_data):
    """In these rows the search without a background spends variance terms on the structure."""
    G, _, traits = real_data.rice_panel()
    y = traits["flowering_time_at_arkansas"].to_numpy()
    known = np.random.default_rng([0, 1]).permutation(np.flatnonzero(y == y))
    rows = np.setdiff1d(known, np.array_split(known, 5)[3])
    auto, beside, without = scores(G[rows], y[rows])
    assert auto >= max(beside, without) - 2


@pytest.mark.slow
@pytest.mark.parametrize("trait", ["seed_length", "protein_content"])
def test_on_rice_auto_ends_at_the_better_score(trait, real_data):
    """The traits with the least noise and with the most. `benchmarks.rice` tries them all."""
    G, _, traits = real_data.rice_panel()
    is_known = traits[trait].notna().to_numpy()
    X, y = G[is_known], traits[trait].to_numpy()[is_known]
    auto, beside, without = scores(X, y)
    assert auto >= max(beside, without) - 2
    assert beside >= max(without, background_alone(X, y)) - 2
