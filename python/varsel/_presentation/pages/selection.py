"""The page of a search."""

import numpy as np

from varsel._presentation.figures import MOST_COVARIATES
from varsel._presentation.fit import fit_facts
from varsel._presentation.pages import phrases
from varsel._presentation.pages.common import (
    ALLELES,
    Page,
    as_block,
    figures,
    known_facts,
    narrowed,
)
from varsel._presentation.pages.findings import describe_findings
from varsel._presentation.selection import has_doubt, selected_table
from varsel._presentation.sets import sets_report
from varsel._presentation.table import Field, Table, take_rows
from varsel._report import Block, Explanation, Pictures, Section
from varsel._results.assessment import HeldOut, Observations
from varsel._results.selection import BaseSelection
from varsel._types import MEAN, PARTS, VARIANCE

_SHOWN_MODELS = 5
# More terms than this are folded away.
_MOST_TERMS = 20
_SETS = (
    "Each row is one effect, and its credible set is the fewest columns among which that effect "
    "probably lies. Inclusion is the probability that the effect is real. Coverage is the "
    "probability that the set then holds the right column, and the numbers after the names are "
    "each column's share of that. Purity is the least correlation between two columns of the set."
)
_COEFFICIENTS = (
    "The estimates are posterior means, and their 95% intervals take this choice of columns as "
    "given. Inclusion is the probability that a column belongs in the model."
)
_UNFINISHED = "The fit of the best model did not converge, so its estimates may be off."
_FIELDS = {
    "stand_ins": "Proxies are correlated columns that could take its place.",
    "allele": ALLELES,
}
_WHERE = {
    "inclusion": "The probability that each column has an effect on the mean (upwards) and on the "
    "variance (downwards). Dots mark the columns of the best model.",
    "region": "The same probabilities in the region of the first credible set, with each set in "
    "its own colour.",
}
_EFFECTS = {
    "effects": "How the mean (blue) and the scale of the noise (orange) change along the leading "
    "columns, on average over the rows. Grey points are the rows, adjusted for the other columns."
}
_CHECKS = {
    "residuals": "Each row's error over its predicted standard deviation. If the model suits the "
    "data, the points form a level band of even width.",
    "intervals": "Each row's 95% prediction interval, and the observed values that it misses.",
}
_PATHS = {
    "path-mean": "The coefficients of the mean after each step of the search.",
    "path-variance": "The coefficients of the log variance after each step.",
}


def _coefficients(selection: BaseSelection, part: int) -> Table:
    table = dict(selected_table(selection, part, 0.95))
    rows = zip(*(table[key].values for key in ("estimate", "lower", "upper")), strict=True)
    texts = [phrases.numbers(row, row[2] - row[0]) for row in rows]
    table["estimate"] = Field([row[0] for row in texts], "estimate", "")
    table["lower"] = Field([" to ".join(row[1:]) for row in texts], "95% interval", "")
    return {key: field for key, field in table.items() if key not in ("sd", "upper")}


def _best_model(selection: BaseSelection) -> list[Block]:
    """Each part's coefficients, with what is too long to show unasked folded away."""
    blocks: list[Block] = []
    keys: set[str] = set()
    for part, name in zip(PARTS, ("mean", "log variance"), strict=True):
        table, covariates = _coefficients(selection, part), []
        columns = np.asarray(table["column"].values)
        free = selection._record.stand_ins[part]
        is_kept = (columns >= 0) & ~np.isin(columns, list(free))
        if is_kept.sum() > MOST_COVARIATES:
            kept = narrowed(take_rows(table, np.flatnonzero(is_kept).tolist()), ["inclusion"])
            covariates = [Section(f"The kept covariates of the {name}", [as_block(kept)], True)]
            table = take_rows(table, np.flatnonzero(~is_kept).tolist())
        table, n_terms = narrowed(table), len(table["name"].values) - 1
        folded = Section(f"The {n_terms} terms of the {name}", [as_block(table)], is_folded=True)
        blocks += [folded] if n_terms > _MOST_TERMS else folded.blocks
        blocks += covariates
        keys.update(table)
    meanings = [_COEFFICIENTS, *(text for key, text in _FIELDS.items() if key in keys)]
    if selection.dof < np.inf:
        meanings.append(
            f"The noise has heavy tails (Student's t with {selection.dof:g} degrees of freedom), "
            "so outlying rows count for less, and the log variance is that of its scale."
        )
    return [*blocks, Explanation(" ".join(meanings))]


def _search(selection: BaseSelection, pictures: Pictures) -> Section:
    models, context = selection.models[:_SHOWN_MODELS], selection._context

    def columns(part: int) -> Field:
        kept = selection._kept(part)
        supports = (np.setdiff1d(context.support(model._estimate, part), kept) for model in models)
        names = [", ".join(context.names(part, support)) or "none" for support in supports]
        return Field(names, f"columns of the {('mean', 'variance')[part]}", None)

    table = {
        "mean": columns(MEAN),
        "variance": columns(VARIANCE),
        "score": Field([model.score for model in models], "score", ".2f"),
    }
    meaning = (
        "The most probable models, without any kept covariates. A score is the lower bound on the "
        "log marginal likelihood plus the log prior probability of the model."
    )
    blocks: list[Block] = [fit_facts(selection.best), as_block(table), Explanation(meaning)]
    return Section("Details of the search", [*blocks, *figures(pictures, _PATHS)], is_folded=True)


def selection_page(
    selection: BaseSelection,
    rows: Observations,
    pictures: Pictures,
    held_out: HeldOut | None = None,
) -> Page:
    context, facts = selection._context, known_facts(selection._context)
    if n_out := int(np.count_nonzero(selection.row_weights == 0)):
        used = phrases.count(len(selection.row_weights) - n_out, "row")
        facts["Rows"] = [f"{used} used, and {n_out:,} left out for a weight of 0 or a missing y."]
    tables = sets_report(selection.credible_sets, context)
    sets: list[Block] = ["No effect is both probable enough and narrowly enough placed for a set."]
    if tables:
        sets = [*map(as_block, tables), Explanation(_SETS)] if has_doubt(selection) else []
    checks: list[Block] = [*figures(pictures, _CHECKS)]
    optimism = "On the rows that were fitted, predictions look better than they will on new ones."
    return Page(
        f"Predictors of {context.response_name}"
        if context.response_name
        else "Selected predictors",
        describe_findings(selection, rows, held_out),
        [Section("Credible sets", sets)],
        [*map(str, selection.notes), *[_UNFINISHED] * (not selection.best.converged)],
        [
            Section("Where the effects lie", figures(pictures, _WHERE)),
            Section("The best model", [*_best_model(selection), *figures(pictures, _EFFECTS)]),
            Section("Checks of the fit", checks and [optimism, *checks]),
            _search(selection, pictures),
        ],
        facts,
    )
