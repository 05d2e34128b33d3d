"""Covariance matrices as `random`: matched by ID, beside labels, and for new rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import varsel
from tests.data import assert_same_selection

FAMILY, BATCH = np.arange(160) // 4, np.arange(160) % 7


def sibships(rng):
    """Variants, a heritable trait that v0 moves, and the kinship, all labelled by ID."""
    ids = [f"s{row}" for row in rng.permutation(160)]
    K = 0.5 * (FAMILY[:, None] == FAMILY) + 0.5 * np.eye(160)
    X = pd.DataFrame(rng.binomial(2, 0.4, (160, 8)), ids).add_prefix("v")
    y = 2 * X["v0"] + 1.5 * np.linalg.cholesky(K) @ rng.normal(size=160)
    return X, y + 0.5 * rng.normal(size=160), pd.DataFrame(K, ids, ids)


def _with_column_of_ids(K):
    return K.rename_axis("sample").reset_index()


FORMS = {
    "sorted": lambda K: K.sort_index().sort_index(axis=1),
    "rows sorted": lambda K: K.sort_index(),
    "further samples": lambda K: K.reindex(["x", *K.index], columns=["x", *K.index], fill_value=0),
    "index alone": lambda K: K.sort_index().sort_index(axis=1).set_axis(range(160), axis=1),
    "header alone": lambda K: K.sort_index().sort_index(axis=1).reset_index(drop=True),
    "column of IDs": lambda K: _with_column_of_ids(K.sort_index()),
    "polars": lambda K: pytest.importorskip("polars").from_pandas(
        _with_column_of_ids(K.sort_index())
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_frame_is_matched_by_its_labels(form, rng):
    X, y, K = sibships(rng)
    expected = varsel.select(X, y, random=K.to_numpy())
    assert expected.random_share > 0.2
    assert_same_selection(varsel.select(X, y, random=FORMS[form](K)), expected)


def test_every_function_matches_by_the_ids_of_the_response(rng):
    X, y, K = sibships(rng)
    X, Y, shuffled = X.to_numpy(), pd.DataFrame({"a": y, "b": -y}), FORMS["sorted"](K)
    expected = varsel.select(X, y, random=K.to_numpy())
    assert_same_selection(varsel.select(X, y, random=shuffled), expected)
    assert_same_selection(varsel.select_many(X, Y, random=shuffled)["a"], expected, 1e-6)
    pvalues = varsel.screen(X, y, random=K.to_numpy()).mean_pvalue
    assert_allclose(varsel.screen_many(X, Y, random=shuffled)["a"].mean_pvalue, pvalues, 1e-6)


def test_the_estimator_matches_by_id(rng):
    pytest.importorskip("sklearn")
    X, y, K = sibships(rng)
    shuffled = FORMS["sorted"](K)
    found = varsel.HeteroscedasticRegressor().fit(X[10:], y[10:], random=shuffled)
    expected = varsel.select(X[10:], y[10:], random=K.to_numpy()[10:, 10:])
    wanted = expected.predict(X[:10], random=K.to_numpy()[:10, 10:])
    assert_allclose(found.predict(X[:10], random=shuffled), wanted)


def test_a_sample_that_the_matrix_lacks_is_named_unless_it_is_unused(rng):
    X, y, K = sibships(rng)
    with pytest.raises(varsel.InputError, match=f"lacks 1 of the samples, such as '{X.index[0]}'"):
        varsel.select(X, y, random=K.iloc[1:, 1:])
    found = varsel.select(X, y, random=K.iloc[1:, 1:], sample_weight=np.arange(160) > 0)
    assert_same_selection(found, varsel.select(X[1:], y[1:], random=K))


def test_other_ids_are_matched_by_position_with_a_warning(rng):
    X, y, K = sibships(rng)
    with pytest.warns(varsel.VarselWarning, match="matched by position"):
        found = varsel.select(X, y, random=K.rename(index=str.upper, columns=str.upper))
    assert_same_selection(found, varsel.select(X, y, random=K))


def test_repeated_ids_take_one_row_of_the_matrix_each(rng):
    X, y, K = sibships(rng)
    rows = np.r_[:160, :80]
    X, y = X.iloc[rows], y.iloc[rows] + rng.normal(size=240)
    expected = varsel.select(X, y, random=K.to_numpy()[np.ix_(rows, rows)])
    assert_same_selection(varsel.select(X, y, random=K), expected)
    with pytest.raises(varsel.InputError, match="more than once"):
        varsel.select(X[:160], y[:160], random=K.iloc[rows, rows])


@pytest.mark.parametrize("size", [159, 161])
def test_a_numeric_square_is_never_read_as_labels(size, rng):
    X, y, _ = sibships(rng)
    with pytest.raises(varsel.InputError, match="a covariance must have the shape"):
        varsel.select(X.to_numpy(), y.to_numpy(), random=pd.DataFrame(np.eye(size)))


def test_a_matrix_beside_labels_equals_two_sets_of_labels(rng):
    X, y, _ = sibships(rng)
    y, K = y + rng.normal(size=7)[BATCH], 1.0 * (FAMILY[:, None] == FAMILY)
    mixed = varsel.select(X, y, random={"kinship": K, "batch": BATCH})
    labelled = varsel.select(X, y, random={"family": FAMILY, "batch": BATCH})
    assert_same_selection(mixed, labelled, 1e-5)
    assert (mixed.inputs.labels, mixed.inputs.covariance) == (("batch",), "kinship")
    assert_allclose(
        mixed.predict(X[:9], random={"kinship": K[:9], "batch": BATCH[:9]}),
        labelled.predict(X[:9], random={"family": FAMILY[:9], "batch": BATCH[:9]}),
        atol=1e-3,
    )
    with pytest.raises(varsel.InputError, match="several covariance matrices"):
        varsel.select(X, y, random={"one": K, "two": K})


def test_negative_eigenvalues_from_missing_calls_are_set_to_zero(rng):
    X, y, _ = sibships(rng)
    S = rng.normal(size=(40, 100))[FAMILY] + rng.normal(size=(160, 100))
    is_called = 1.0 * (rng.random(S.shape) > 0.1)
    K = (S * is_called) @ (S * is_called).T / (is_called @ is_called.T)
    values, vectors = np.linalg.eigh(K)
    assert values.min() < -0.05
    nearest = (vectors * values.clip(0)) @ vectors.T
    given = K.copy()
    found, expected = (varsel.select(X, y, random=own) for own in (given, nearest))
    assert_array_equal(given, K)
    assert_same_selection(found, expected, 1e-5)
    wanted = expected.predict(X, random=nearest)
    assert_allclose(found.predict(X, random=K), wanted, atol=0.01)


def test_a_saved_model_finds_its_training_samples_in_a_square(rng, tmp_path):
    X, y, K = sibships(rng)
    is_new = np.arange(160) % 4 == 0
    varsel.select(X[~is_new], y[~is_new], random=K).save(tmp_path / "m")
    model, square = varsel.load(tmp_path / "m"), FORMS["sorted"](K)
    assert model.inputs.has_sample_ids
    expected = model.predict(X[is_new], random=K.to_numpy()[np.ix_(is_new, ~is_new)])
    assert abs(expected - model.predict(X[is_new])).mean() > 0.2
    assert_allclose(model.predict(X[is_new], random=square), expected)
    with pytest.raises(varsel.InputError, match="lacks 1 of the training samples"):
        model.predict(X[is_new], random=square.drop(index=X.index[1], columns=X.index[1]))


def test_a_cross_matrix_that_happens_to_be_square_keeps_its_order_of_rows(rng):
    X, y, K = sibships(rng)
    model = varsel.select(X, y, random=K)
    cross = K.sort_index(axis=1).reset_index(drop=True)
    assert_allclose(model.predict(X, random=cross), model.predict(X, random=K.to_numpy()))


def test_a_model_without_a_matrix_keeps_no_ids(rng):
    X, y, _ = sibships(rng)
    assert not varsel.select(X, y, random=FAMILY).inputs.has_sample_ids


@pytest.mark.parametrize("is_matrix_shuffled", [False, True])
def test_default_numbers_beside_the_same_in_another_order_get_a_warning(is_matrix_shuffled, rng):
    X, y, K = sibships(rng)
    numbers = [np.arange(160), rng.permutation(160)]
    own, other = numbers[is_matrix_shuffled], numbers[not is_matrix_shuffled]
    with pytest.warns(varsel.VarselWarning, match="in different orders"):
        varsel.select(X.set_axis(other), y.to_numpy(), random=pd.DataFrame(K.to_numpy(), own, own))


def test_another_scale_of_kinship_in_prediction_gets_a_warning(rng, tmp_path):
    X, y, K = sibships(rng)
    varsel.select(X[10:], y[10:], random=K).save(tmp_path / "m")
    model = varsel.load(tmp_path / "m")
    model.predict(X[:10], random=1.1 * K - 0.05)
    with pytest.warns(varsel.VarselWarning, match="about 2 times the matrix that was fitted"):
        model.predict(X[:10], random=2 * K)


def test_scikit_learn_cross_validates_with_a_kinship(rng):
    sklearn, splits = (pytest.importorskip("sklearn" + own) for own in ("", ".model_selection"))
    X, y, K = sibships(rng)
    is_new = np.arange(160) % 4 == 0
    with sklearn.config_context(enable_metadata_routing=True):
        model = varsel.HeteroscedasticRegressor().set_fit_request(random=True)
        model.set_score_request(random=True)
        folds = splits.PredefinedSplit(is_new - 1)
        (found,) = splits.cross_val_score(model, X, y, params={"random": K}, cv=folds)
    errors = y[is_new] - varsel.select(X[~is_new], y[~is_new], random=K).predict(
        X[is_new], random=K
    )
    assert found == pytest.approx(1 - (errors**2).mean() / y[is_new].var(ddof=0))


def test_mistaken_forms_are_told_the_right_one(rng):
    X, y, K = sibships(rng)
    with pytest.raises(varsel.InputError, match="Name them in a dict"):
        varsel.select(X, y, random=[K, BATCH])
    with pytest.raises(varsel.InputError, match="index_col=0"):
        varsel.select(X, y, random=K.set_axis(np.arange(160) + 7).reset_index())


def test_labels_that_miss_the_relationships_do_not_silence_the_warning_of_inflation(rng):
    X = rng.normal(size=(40, 300))[FAMILY] + 0.5 * rng.normal(size=(160, 300))
    y = 2 * rng.normal(size=40)[FAMILY] + rng.normal(size=160)
    varsel.screen(X, y, random=FAMILY)
    with pytest.warns(varsel.VarselWarning, match=r"too small.*Use background=True\.$"):
        varsel.screen(X, y, random=BATCH)


def test_the_check_of_scale_passes_over_a_matrix_with_repeated_new_rows(rng):
    X, y, K = sibships(rng)
    model, rows = varsel.select(X, y, random=K), [0, 0, 5]
    found = model.predict(X.iloc[rows], random=K.iloc[rows])
    assert_allclose(found, model.predict(X, random=K)[rows])
