"""Shared effects: the background, labels and a given covariance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import varsel
from benchmarks.simulate import large_p
from tests.data import assert_same_selection, planted, supports
from varsel._covariance import effects, lanczos
from varsel._covariance.components import Clusters, LowRank, Matrix
from varsel._covariance.covariance import CovarianceFamily
from varsel._covariance.kinship import Kinship
from varsel._covariance.passes import finish
from varsel._pipeline import background
from varsel._posterior.part import Part

FAMILIES = np.arange(240) // 8
NOTHING = {"model_prior": varsel.Bernoulli(0, 0), "noise": "normal"}


def clustered(rng, p=300):
    X = rng.standard_normal((240, p)) + rng.standard_normal((30, p))[FAMILIES]
    return X, X[:, 0] + 1.5 * rng.standard_normal(30)[FAMILIES] + rng.standard_normal(240)


def kinship(X):
    S = stats.zscore(X)
    return S @ S.T / X.shape[1]


def reml_share(K, y, X=None):
    """From the dense formula, for an intercept and any columns X."""
    A = np.ones((len(y), 1)) if X is None else np.c_[np.ones(len(y)), X]

    def loss(share):
        V = share * K + (1 - share) * np.eye(len(y))
        solved = np.linalg.solve(V, np.c_[A, y])
        gram, products = A.T @ solved[:, :-1], A.T @ solved[:, -1]
        squares = y @ solved[:, -1] - products @ np.linalg.solve(gram, products)
        log_dets = np.linalg.slogdet(V)[1] + np.linalg.slogdet(gram)[1]
        return log_dets + (len(y) - A.shape[1]) * np.log(squares)

    return optimize.minimize_scalar(loss, bounds=(1e-4, 1 - 1e-4)).x


@pytest.mark.parametrize("kinds", ["c", "l", "m", "cc", "cl", "ll", "cm", "reused m"])
def test_every_whitener_agrees_with_the_dense_inverse(kinds, rng):
    def component(kind):
        if kind == "c":
            return Clusters(np.unique(rng.integers(9, size=40), return_inverse=True)[1])
        low = LowRank(rng.standard_normal((5, 40)), rng.random(5), 0.1)
        return low if kind == "l" else Matrix(low.dense())

    components, is_reused = list(map(component, kinds.split()[-1])), "reused" in kinds
    precision, variances = rng.random(40) * (not is_reused) + 0.5, rng.random(len(components))
    covariance = CovarianceFamily(components, is_reused).at(variances, precision)
    terms = [variance * own.dense() for variance, own in zip(variances, components, strict=True)]
    V = sum(terms) + np.diag(1 / precision)
    whitened, inverse = covariance.whiten(np.eye(40)), np.linalg.inv(V)
    assert_allclose(whitened @ whitened.T, inverse, atol=1e-10)
    assert_allclose(covariance.solve(np.eye(40)), inverse, atol=1e-10)
    assert_allclose(covariance.inverse_diagonal, inverse.diagonal())
    assert_allclose(covariance.log_det, np.linalg.slogdet(V)[1])
    assert_allclose(covariance.log_det_slopes(), [np.vdot(inverse, K) for K in terms], rtol=1e-4)
    for own in components:
        assert_allclose(own.apply(inverse), inverse @ own.dense(), atol=1e-10)


def test_the_bound_lies_just_below_the_dense_evidence(rng):
    X, y = clustered(rng, 2)
    K, y = kinship(rng.standard_normal((30, 50))[FAMILIES]), stats.zscore(y)
    prior = varsel.Prior(beta_cov=0.5)
    fit = varsel.fit(X, y, variance="constant", noise="normal", prior=prior, random=K)
    noise, S = np.exp(fit.variance_intercept), stats.zscore(X)
    shared = fit.random_share * (X @ fit.coef).var() / fit._record.explained
    base, levels = shared * K + 0.5 * S @ S.T + 100, np.log(noise) + np.linspace(-0.5, 0.5, 21)
    joint = [
        stats.multivariate_normal(cov=base + np.exp(level) * np.eye(240)).logpdf(y)
        + stats.norm(0, 10).logpdf(level)
        for level in levels
    ]
    evidence = np.logaddexp.reduce(joint) + np.log(levels[1] - levels[0])
    assert 0 < evidence - fit.lower_bound < 0.3


@pytest.mark.parametrize("form", ["matrix", "factor", "lanczos"])
def test_the_share_is_that_of_reml(form, rng, monkeypatch):
    X, y = clustered(rng, 60 if form == "factor" else 300)
    if form == "lanczos":
        monkeypatch.setattr(effects, "DENSE_ROWS", 0)
        monkeypatch.setattr(effects, "EXACT_ROWS", 0)
    result = varsel.select(X, y, background=True, **NOTHING)
    assert_allclose(result.background_share, reml_share(kinship(X), y), atol=0.02)


def linked_relatives(rng, n=1100, p=3000):
    """Mosaics of eight founders, whose K has hundreds of large eigenvalues."""
    founders, origins = rng.normal(size=(8, p)), rng.integers(8, size=(n, p // 50))
    X = founders[origins.repeat(50, axis=1), np.arange(p)] + 0.3 * rng.normal(size=(n, p))
    noise = np.exp(X[:, 900] / 4) * rng.normal(size=n)
    return X, X @ rng.normal(size=p) / 50 + X[:, [0, 400, 2000]].sum(axis=1) / 2 + noise


@pytest.mark.slow
def test_an_approximate_background_gives_what_the_exact_one_does(rng, monkeypatch):
    X, y = linked_relatives(rng)
    approximate = varsel.select(X, y)
    monkeypatch.setattr(effects, "DENSE_ROWS", len(y))
    exact = varsel.select(X, y)
    assert approximate.n_passes > exact.n_passes
    assert supports(approximate) == supports(exact)
    assert_allclose(approximate.background_share, exact.background_share, atol=0.03)
    assert_allclose(approximate.predict(X), exact.predict(X), atol=0.25 * y.std())


def uneven_study(kind, rng, n=400, p=260):
    X, noise, options = rng.normal(size=(n + 200, p)), rng.normal(size=n), {}
    if kind == "smooth":
        waves = np.cos(np.pi * np.outer(np.arange(30), np.linspace(0, 1, p)))
        X, noise = X[:, :30] / np.arange(1, 31) ** 1.5 @ waves + 1e-3 * X, noise / 100
    elif kind == "heavy tails":
        noise = rng.standard_t(3, n) / 2
    elif kind == "precisions":
        weights = np.exp(1.5 * rng.normal(size=n))
        noise, options = (
            noise / weights**0.5,
            {"sample_weight": weights, "weight_type": "precision"},
        )
    elif kind == "labels":
        options = {"random": np.arange(n) // 2}
        noise = noise / 3 + rng.normal(size=n // 2).repeat(2)
    mean = X @ rng.normal(size=p)
    return X[:n], mean[:n] / mean.std() + noise, X[n:], options


@pytest.mark.parametrize("kind", ["heavy tails", "precisions", "labels", "smooth"])
def test_an_approximate_background_holds_where_the_residuals_leave_it(kind, rng, monkeypatch):
    X, y, new, options = uneven_study(kind, rng)
    exact = varsel.select(X, y, background=True, **options)
    monkeypatch.setattr(lanczos, "_PROBED_ROWS", 0)  # or the subspace would hold all the rows
    for name in ("DENSE_ROWS", "EXACT_ROWS"):
        monkeypatch.setattr(effects, name, 0)
    found = varsel.select(X, y, background=True, **options)
    assert supports(found) == supports(exact)
    assert_allclose(found.score, exact.score, atol=8)
    assert_allclose(found.predict(new), exact.predict(new), atol=0.2)
    assert_allclose(found.predict_std(new).mean(), exact.predict_std(new).mean(), rtol=0.06)
    assert found.predict(new[:0]).shape == (0,)


def test_a_column_of_ones_is_no_part_of_a_background(rng):
    X = np.c_[np.ones(100), rng.normal(size=(100, 3))]
    fit = varsel.fit(X, 2 + X[:, 1] + rng.normal(size=100), intercept=False, background=True)
    assert_allclose(fit.predict(X), 2 + X[:, 1], atol=0.8)


@pytest.mark.slow
def test_an_approximate_background_is_right_for_columns_on_average(rng):
    X, y = linked_relatives(rng)
    columns = Part.fixed(0, X.T, np.ones(len(y))).columns
    component = finish(lanczos.approximate(Kinship(columns), y[None] - y.mean()))
    V = CovarianceFamily([component]).at(np.ones(1), np.ones(len(y)))
    sample = columns.gather(range(0, 3000, 7))
    exact = np.vdot(sample, np.linalg.solve(kinship(X) + np.eye(len(y)), sample.T).T)
    plain, suited = ((own.whiten(sample) ** 2).sum() / exact for own in (V, V.for_columns()))
    assert abs(suited - 1) < 0.03 < plain - 1


def test_a_background_that_does_not_converge_is_formed(rng, monkeypatch):
    X, y = linked_relatives(rng)
    monkeypatch.setattr(lanczos, "_MOST_PASSES", 1)
    result = varsel.select(X, y, background=True, **NOTHING)
    assert_allclose(result.background_share, reml_share(kinship(X), y), atol=0.01)


def test_clustered_rows_bring_no_false_columns(rng):
    X, y = clustered(rng)
    result, plain = varsel.select(X, y), varsel.select(X, y, background=False)
    assert supports(result) == ([0], [])
    assert len(plain.mean_support) > 3
    assert f"background explains {result.background_share:.0%}" in result.summary()
    assert np.count_nonzero(result.best.coef) == 1
    for model in (result, result.best):
        assert_allclose(X @ model.coef + model.intercept, model.predict(X))
    gaps, filled = X.copy(), X.copy()
    gaps[:, 77], filled[:, 77] = np.nan, X[:, 77].mean()
    assert_allclose(result.predict(gaps), result.predict(filled))


def test_dependent_residuals_get_a_note(rng):
    X, y = clustered(rng, 3)
    assert [note.kind for note in varsel.select(X, y).notes] == ["dependence"]
    assert "random=" in varsel.select(X, y).summary()
    assert varsel.select(X, y, random=FAMILIES).notes == ()


def test_the_cheap_test_finds_a_background_and_only_then(rng, monkeypatch):
    monkeypatch.setattr(background, "_CHEAP_WORK", 0)
    assert varsel.select(*clustered(rng)).background_share > 0.1
    assert varsel.select(*planted(rng, 240, 300)).background_share == 0
    assert varsel.select(*clustered(rng), search="forward").background_share == 0


def test_a_variance_model_heavy_tails_and_censoring_beside_it(rng):
    X, y = clustered(rng)
    noisy = varsel.select(
        X, y + 2 * np.exp(X[:, 5] / 2) * rng.standard_normal(240), background=True
    )
    assert noisy.variance_support.tolist() == [5]
    assert varsel.select(X, y + rng.standard_t(1.5, 240), random=FAMILIES).dof < 6
    limited = varsel.select(X, np.maximum(y, 0), censored=(0, None), random=FAMILIES)
    assert supports(limited) == ([0], [])
    assert_allclose(limited.best.coef[0], 1, atol=0.2)


def test_storages_and_many_responses_agree(rng):
    import dask.array as da

    X, y = clustered(rng)
    expected = varsel.select(X, y)
    for other in (sparse.csc_array(X), da.from_array(X, chunks=(240, 100))):
        result = varsel.select(other, y)
        assert_same_selection(result, expected, rtol=1e-6)
        assert_allclose(result.predict(other), expected.predict(X), atol=1e-4)
    many = varsel.select_many(X, np.c_[y, -y, 2 * y], n_jobs=1)
    assert_allclose([one.background_share for one in many], expected.background_share, atol=1e-3)


def test_labels_carry_over_to_new_rows(rng, tmp_path):
    X, y = clustered(rng, 20)
    train = np.arange(240) % 8 < 6
    labels = pd.DataFrame({"family": FAMILIES.astype(str), "plate": np.arange(240) % 5})
    varsel.select(X[train], y[train], random=labels[train]).save(tmp_path / "model")
    result, new = varsel.load(tmp_path / "model"), labels[~train]
    assert 0.25 < result.random_share < 0.65
    assert result.pps(X[~train], y[~train], random=new) < result.pps(X[~train], y[~train]) - 0.2
    unseen = new.assign(family="other", plate=None)
    assert_allclose(result.predict(X[~train], random=unseen), result.predict(X[~train]))
    known, unknown = (result.predict_std(X[~train], random=given) for given in (new, unseen))
    assert (unknown > 1.2 * known).all()


@pytest.mark.parametrize("kind", ["labels", "matrix", "background"])
def test_a_new_row_has_the_exact_variance_of_its_mean(kind, rng):
    """Beside the dense formula, with the variances held. Only a background's own variance is an
    average over the rows, so it is compared apart from that."""
    X, y = clustered(rng, 3)
    X[:, 1] = rng.standard_normal(30)[FAMILIES]
    new = np.vstack([X[:4], np.full((1, 3), 6.0)])
    K, cross = 1.0 * (FAMILIES[:, None] == FAMILIES), 1.0 * (FAMILIES[:5, None] == FAMILIES)
    options = {"variance": "constant", "noise": "normal", "prior": varsel.Prior(beta_cov=1e4)}
    if kind == "background":
        wide = np.c_[X, rng.standard_normal((30, 200))[FAMILIES] + rng.standard_normal((240, 200))]
        new, S = np.c_[new, wide[:5, 3:]], stats.zscore(wide)
        K, cross = kinship(wide), (new - wide.mean(0)) / wide.std(0) @ S.T / 203
        options |= {"model_prior": varsel.Bernoulli(0, 0), "keep": [0, 1, 2], "background": True}
        model, given = varsel.select(wide, y, **options), None
        fit = model.best
    else:
        given = FAMILIES[:5] if kind == "labels" else cross
        fit = model = varsel.fit(X, y, random=FAMILIES if kind == "labels" else K, **options)
    share = reml_share(K, y, X)
    noise = np.exp(fit.variance_intercept)
    V, k = noise * (share / (1 - share) * K + np.eye(240)), noise * share / (1 - share) * cross
    A = np.c_[np.ones(240), X]
    left = np.c_[np.ones(5), new[:, :3]] - k @ np.linalg.solve(V, A)
    expected = np.einsum("ij,jk,ik->i", left, np.linalg.inv(A.T @ np.linalg.solve(V, A)), left)

    means = model.predict(new, random=given)
    plugged = np.exp(-2 * model.log_density(new, means, random=given, plug_in=True)) / (2 * np.pi)
    whole = model.predict_std(new, random=given) ** 2
    assert expected[-1] > 0.2 * noise
    assert_allclose(whole - plugged, expected, rtol=0.05, atol=0.01 * noise)
    if kind == "labels":
        own = k.max() - np.einsum("ij,ji->i", k, np.linalg.solve(V, k.T))
        assert_allclose(plugged, noise + own, rtol=0.01)


def test_the_variance_of_the_effects_is_in_doubt_as_that_of_the_noise_is(rng):
    """With their ratio held, a new cluster's row has Student's t distribution."""
    clusters, X = np.arange(30) // 2, rng.standard_normal((30, 1))
    y = 5 * rng.standard_normal(15)[clusters] + rng.standard_normal(30)
    fit = varsel.fit(X, y, random=clusters, variance="constant", noise="normal")
    new, law = np.zeros((2, 1)), stats.t(28)
    far = fit.predict(new) + fit.predict_std(new) / law.std() * [0, 4]
    assert np.diff(fit.log_density(new, far)) == pytest.approx(np.diff(law.logpdf([0, 4])), abs=0.4)


def test_a_fit_beside_random_effects_takes_the_options_of_any_fit(rng):
    X, y = clustered(rng, 3)
    with pytest.warns(varsel.ConvergenceWarning, match="1 iterations"):
        assert not varsel.fit(X, y, random=FAMILIES, max_iter=1).converged
    fit = varsel.fit(X, y, random=FAMILIES)
    assert fit.converged
    assert (np.diff(fit.bound_trace) >= 0).all()
    assert len(varsel.fit(X, y, random=FAMILIES, tol=0.1).bound_trace) < len(fit.bound_trace)


def test_a_fit_takes_a_background_only_where_it_helps(rng):
    X, y = rng.standard_normal((200, 30)), rng.standard_normal(200)
    y += X.sum(axis=1) / 3
    options = {"variance": "constant", "background": "auto"}
    assert varsel.fit(X, y, **options).background_share == 0  # the coefficients do its work
    assert varsel.fit(X, y, prior=varsel.Prior(beta_cov=1e-6), **options).background_share > 0.5


def test_heavy_tails_alone_give_a_fit_no_background(rng):
    """Under heavy tails the bound is tighter beside random effects, even ones of variance 0."""
    X = rng.standard_normal((100, 30))
    y = X.sum(axis=1) + rng.standard_t(2, 100)
    fit = varsel.fit(X, y, variance="constant", noise=2, background="auto")
    assert fit.lower_bound == varsel.fit(X, y, variance="constant", noise=2).lower_bound


def test_beside_a_background_any_unselected_column_may_be_missing(rng):
    X = rng.standard_normal((200, 30))
    found = varsel.select(X, X[:, 0] + X.sum(axis=1) / 5 + rng.standard_normal(200))
    others = np.delete(np.arange(30), [*found.mean_support, *found.variance_support])
    gaps, filled = X[:3].copy(), X[:3].copy()
    gaps[:, others], filled[:, others] = np.nan, X[:, others].mean(axis=0)
    assert_allclose(found.predict_interval(gaps), found.predict_interval(filled))


def test_a_covariance_matrix_equals_its_labels(rng):
    X, y = clustered(rng, 10)
    K = 7.0 * (FAMILIES[:, None] == FAMILIES)
    by_matrix, by_labels = (varsel.select(X, y, random=given) for given in (K, FAMILIES))
    assert_same_selection(by_matrix, by_labels, rtol=1e-6)
    expected = by_labels.predict(X[:9], random=FAMILIES[:9])
    assert_allclose(by_matrix.predict(X[:9], random=K[:9]), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.eye(239), "shape"),
        (np.triu(np.ones((240, 240))), "not symmetric"),
        (1 - np.eye(240), "not symmetric|semi-definite"),
        (np.ones((240, 240)) - 0.5 * np.eye(240), "semi-definite"),
        (np.full((240, 240), np.nan), "not finite"),
        (FAMILIES[1:], "239 labels"),
        ("family", "takes values"),
    ],
)
def test_bad_random(given, message, rng):
    with pytest.raises(varsel.InputError, match=message) as caught:
        varsel.select(*clustered(rng, 3), random=given)
    assert caught.value.argument == "random"


@pytest.mark.parametrize("option", [{"background": True}, {"random": FAMILIES}])
def test_screening_warns_of_inflation_and_removes_it(option, rng):
    X, y = clustered(rng, 2000)
    with pytest.warns(varsel.VarselWarning, match="background=True"):
        assert np.median(varsel.screen(X, y, given=([0], [])).mean_pvalue) < 0.3
    for scores in varsel.screen_many(X, np.c_[y, -y], given=([0], []), **option):
        assert_allclose(np.median(scores.mean_pvalue), 0.5, atol=0.1)


@pytest.mark.slow
def test_rows_of_very_unequal_weight_cost_the_test_no_pass(rng):
    X, y = large_p(0.5, 30_000).draw(1000, rng)
    assert varsel.select(X, y).n_passes == varsel.select(X, y, background=False).n_passes
