"""What `select` and `screen` write of each target's result: its rows, its JSON and its summary."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from varsel import Experts, Scores, Selection
from varsel._cli.outputs import as_json, write_text
from varsel._cli.tables import table_writer
from varsel._cli.training import LISTED_TARGETS, Training
from varsel._messages import counted, printable
from varsel._presentation.overview import Overview, tested_kinds
from varsel._presentation.pages.phrases import in_a_row
from varsel._presentation.table import Field, Summary, Table
from varsel._results.assessment import HELD_OUT_LEVEL, HeldOut
from varsel._screening.pvalues import SIGNIFICANT
from varsel._types import PART_NAMES, TEST_NAMES

R = TypeVar("R", Selection, Scores, Experts)


def _by_part(frame: pd.DataFrame, parts: Iterable[str] = PART_NAMES) -> dict[str, pd.DataFrame]:
    return {part: frame[frame["part"] == part].drop(columns="part") for part in parts}


def _kinds(scores: Scores) -> list[str]:
    return [kind for kind in TEST_NAMES if hasattr(scores, f"{kind}_overall_pvalue")]


def _named(frame: pd.DataFrame) -> pd.DataFrame:
    """A result's table without column indices, which are not positions in the user's file."""
    return frame.drop(columns="column")


def _counts(data: Training, target: str, result: Selection | Scores | Experts) -> dict[str, Any]:
    used = int((data.response(target)[1] > 0).sum())
    return {
        "target": target,
        "rows_used": used,
        "rows_dropped": len(data.weights) - used,
        "values_imputed": result.n_imputed,
    }


def _notes(result: Selection | Scores | Experts) -> list[dict[str, str]]:
    return [{"kind": note.kind, "message": str(note)} for note in result.notes]


def describe_selection(selection: Selection, held_out: HeldOut | None) -> dict[str, Any]:
    return {
        "score": selection.score,
        "lower_bound": selection.best.lower_bound,
        "dof": selection.dof,
        "converged": bool(selection.best.converged),
        "background_share": selection.background_share,
        "random_share": selection.random_share,
        "power": selection.power,
        "notes": _notes(selection),
        **_by_part(_named(selection.to_frame())),
        "credible_sets": [
            {
                key: np.asarray(value).tolist()
                for key, value in vars(credible_set).items()
                if key != "columns" and not key.startswith("_")
            }
            for credible_set in selection.credible_sets
        ],
        **({"cv": held_out._asdict()} if held_out else {}),
    }


def describe_experts(found: Experts, held_out: HeldOut | None) -> dict[str, Any]:
    return {
        "score": found.score,
        "lower_bound": found.lower_bound,
        "n_experts": found.n_experts,
        "shares": found.shares.tolist(),
        "notes": _notes(found),
        "coefficients": _named(found.to_frame()),
        **({"cv": held_out._asdict()} if held_out else {}),
    }


def with_held_out(model: Selection | Experts, measures: HeldOut | None) -> str:
    """The summary of a model, and what cross-validation measured."""
    if measures is None:
        return str(model.summary())
    return (
        f"{model.summary()}\n\n"
        f"Held out in {measures.folds} folds: R² {measures.r2:.3f}, RMSE {measures.rmse:.4g}, "
        f"PPS {measures.pps:.3f}, and {HELD_OUT_LEVEL:.0%} intervals cover {measures.coverage:.1%}."
    )


def overall_sentence(scores: Scores) -> str:
    pvalues = [
        f"{getattr(scores, f'{kind}_overall_pvalue'):.2g} for the {kind}" for kind in _kinds(scores)
    ]
    return f"Overall p-values: {in_a_row(pvalues)}."


def describe_scores(scores: Scores, top: int) -> dict[str, Any]:
    table, kinds = _named(scores.to_frame()), _kinds(scores)
    parts = _by_part(table[table["gain"] != -np.inf], kinds)
    names = [*(f"{kind}_overall_pvalue" for kind in kinds), "mean_inflation", "variance_inflation"]
    return {
        **{part: rows.nlargest(top, "neg_log10_pvalue") for part, rows in parts.items()},
        **{name: getattr(scores, name) for name in names},
        "notes": _notes(scores),
    }


def leading_targets(frame: pd.DataFrame, part: str, top: int) -> tuple[str, list[Table]]:
    """From an overview: how much was found in a part, and a table of the first targets, if any."""
    if f"{part}_sets" in frame:
        found = frame[frame[f"{part}_sets"] > 0].sort_values(
            f"{part}_lead_inclusion", ascending=False, kind="stable"
        )
        n_sets = counted(int(found[f"{part}_sets"].sum()), "credible set")
        sentence = f"{n_sets} in {counted(len(found), 'target')}"
        fields = {"lead_inclusion": ("inclusion", ".3f"), "sets": ("sets", "d")}
    else:
        found = frame[frame[f"{part}_qvalue"] <= SIGNIFICANT].sort_values(
            f"{part}_pvalue", kind="stable"
        )
        sentence = f"{counted(len(found), 'target')} with a q-value of at most {SIGNIFICANT}"
        fields = {
            "lead_estimate": ("estimate", ".4g"),
            "pvalue": ("overall p-value", ".2g"),
            "qvalue": ("q-value", ".2g"),
        }
    if part == "variance" and "variance_pvalue_beside_mean" in frame:
        fields["pvalue_beside_mean"] = "p-value beside the mean's lead", ".2g"
    shown = found[:top]
    table = {
        "target": Field(shown["response"].tolist(), "Target", None),
        "lead": Field(shown[f"{part}_lead"].tolist(), "lead", None),
        **{
            key: Field(shown[f"{part}_{key}"].tolist(), *how, is_optional=True)
            for key, how in fields.items()
        },
    }
    return sentence, [table] * (len(shown) > 0)


def _short_summary(frame: pd.DataFrame, top: int) -> str:
    """The short summary of a study, from the overview of all the targets."""
    tested = frame[frame["error"].isna()]
    sizes = tested["n_candidates"]
    report: list[Any] = [
        f"Analysed {len(tested)} of {counted(len(frame), 'target')}"
        + (f", in windows of {sizes.min()} to {sizes.max()} variants." if len(sizes) else ".")
    ]
    for part in tested_kinds(frame):
        found, tables = leading_targets(tested, part, top)
        report += ["", f"In the {part}: {found}.", *tables]
    return Summary.of(report) + "\n"


def write_results(
    data: Training,
    arguments: Namespace,
    results: Iterable[tuple[str, R, Any]],
    overview: Overview,
    *,
    tables: Mapping[Path | None, Callable[[R], pd.DataFrame]],
    facts: Callable[[R, Any], dict[str, Any]],
    summary: Callable[[R, Any], str],
) -> list[str]:
    """Write each target's rows of the `tables`, and print its `facts` as JSON or its `summary`.

    Those two also get what came with the result. With --window, several targets have one short
    summary. Returns the targets without a result, or none for such a study, where a failure is no
    error.
    """
    records, texts, done = [], [], set()
    is_short = data.is_study
    with ExitStack() as stack:
        writers = {stack.enter_context(table_writer(path)): tables[path] for path in tables if path}
        for target, result, extra in results:
            done.add(target)
            if not isinstance(result, Experts) and (arguments.overview or is_short):
                overview.add(target, result)
            for append, table in writers.items():
                rows = _named(table(result))
                rows.insert(0, "target", target)
                append(rows)
            if arguments.json:
                records.append(_counts(data, target, result) | facts(result, extra))
            elif not is_short:
                texts.append(f"Target: {printable(target)}\n{summary(result, extra)}\n")
    if arguments.overview:
        with table_writer(arguments.overview) as append:
            append(overview.to_frame())
    failed = [target for target in data.targets if target not in done]
    if arguments.json:
        write_text(as_json({"results": records, "failed": failed}))
    elif is_short:
        write_text(_short_summary(overview.to_frame(), getattr(arguments, "top", LISTED_TARGETS)))
    else:
        write_text("\n".join(texts))
    return [] if is_short else failed
