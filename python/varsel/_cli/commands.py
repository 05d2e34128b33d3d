"""The commands: read, check the outputs, compute, write."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsel import Scores, Selection, VarselWarning, load, screen, select
from varsel._api.batches import EMPTY_WINDOW
from varsel._api.journal import Journal
from varsel._api.many import stream_selections
from varsel._api.screen_many import stream_screens
from varsel._api.validation import cross_validate
from varsel._cli.experts import refuse_lacking, select_mixtures
from varsel._cli.files import input_files, open_dataset
from varsel._cli.merge import merge
from varsel._cli.options import chosen_options
from varsel._cli.outputs import (
    SCREEN_KINDS,
    SELECTION_KINDS,
    as_csv,
    as_json,
    check_outputs,
    delimiter_of,
    plot_paths,
    target_paths,
    write_pictures,
    write_text,
)
from varsel._cli.pages import Pages
from varsel._cli.prediction import predict_dataset
from varsel._cli.reporting import (
    describe_scores,
    describe_selection,
    overall_sentence,
    with_held_out,
    write_results,
)
from varsel._cli.runs import journal_path, open_journal, run_targets
from varsel._cli.targets import open_study
from varsel._cli.training import Training, prepare_training
from varsel._cli.wording import Remark, UsageError, in_user_terms, say, transcript, while_reading
from varsel._messages import listing
from varsel._presentation.figures import selection_pictures
from varsel._presentation.overview import Overview
from varsel._presentation.pages.screen import screen_page
from varsel._presentation.pages.selection import selection_page
from varsel._presentation.screen_figures import screen_pictures
from varsel._presentation.selection import bayes_factor_frame, set_frame
from varsel._presentation.study_qvalues import StudyQvalues
from varsel._results.assessment import HeldOut, Observations
from varsel._screening.pvalues import SMALLEST_PVALUE
from varsel._types import PART_NAMES, TEST_NAMES


def _keywords(data: Training, arguments: Namespace, function: Callable[..., Any]) -> dict[str, Any]:
    """The tables have lost their codes by now. An array has not, and a model remembers them."""
    options = chosen_options(arguments, function) | data.per_row
    options.update(n_threads=arguments.threads, progress=sys.stderr.isatty())
    return options | {"missing_values": data.codes}


def _checked_outputs(
    arguments: Namespace,
    pages: Pages,
    plots: Mapping[str, Mapping[str, Path]],
    *groups: Mapping[str, Path],
) -> list[Path]:
    """The files to write, among them the `plots` and some `groups` by target. Those of other chunks
    are checked with them, since no two may have one name."""

    def files_of(targets: Iterable[str]) -> Iterator[Path]:
        tables = arguments.table, arguments.overview, getattr(arguments, "bayes_factors", None)
        yield from filter(None, [*tables, pages.study_path])
        for target in targets:
            yield from (paths[target] for paths in (pages.paths, *groups) if paths)
            yield from plots.get(target, {}).values()

    outputs = [*files_of(pages.data.study_targets), journal_path(arguments)]
    check_outputs(outputs, input_files(arguments), arguments.plots)
    return list(files_of(pages.data.targets))


def _nothing_to_test(
    data: Training, arguments: Namespace, n_kinds: int | None = None
) -> Overview | None:
    """The overview of a chunk whose windows are all empty, which is no fault of the study."""
    windows = data.candidates if arguments.chunk and data.candidates else [None]
    if not all(isinstance(window, slice) and window.start == window.stop for window in windows):
        return None
    names = list(data.targets)
    say("warning", "No target of this chunk has a variant in its window.")
    errors = dict.fromkeys(names, EMPTY_WINDOW)
    return Overview(names, [0] * len(names), errors, n_kinds)


def _read_training(arguments: Namespace) -> tuple[Training, list[Remark]]:
    """The data, and what was said while they were read."""
    with transcript() as remarks, while_reading():
        return prepare_training(open_study(arguments), arguments), remarks


def _held_out(
    data: Training, target: str, selection: Selection, folds: int, options: dict[str, Any]
) -> HeldOut:
    X = data.X
    if data.candidates is not None:
        X = X[:, np.unique(selection.to_frame(all_columns=True)["column"].dropna().to_numpy(int))]
    return cross_validate(X, *data.response(target), folds, options)


def _refuse_failures(targets: list[str]) -> None:
    if targets:
        raise ValueError(f"There is no result for {listing(targets)}.")


def _select(arguments: Namespace) -> None:
    if arguments.experts:
        refuse_lacking(arguments)
    data, reading = _read_training(arguments)
    options = _keywords(data, arguments, select)
    options.update(keep=data.keep, keep_variance=data.keep_variance)
    if arguments.experts:
        select_mixtures(data, arguments, options)
    else:
        _select_models(data, arguments, options, reading)


def _select_models(
    data: Training, arguments: Namespace, options: dict[str, Any], reading: list[Remark]
) -> None:
    targets, pages = list(data.targets), Pages(arguments, data, reading)
    models = target_paths(arguments.model, data.study_targets, "--model")
    score_files = target_paths(arguments.score_file, data.study_targets, "--score-file")
    kinds = SELECTION_KINDS + ("effects",) * (arguments.terms not in (None, "linear"))
    plots = plot_paths(arguments.plots, data.study_targets, kinds)
    outputs = _checked_outputs(arguments, pages, plots, models, score_files)

    def finish(target: str, selection: Selection, warnings: list[VarselWarning]) -> HeldOut | None:
        held_out = arguments.cv and _held_out(data, target, selection, arguments.cv, options)
        if models:
            selection.save(models[target])
        if score_files:
            selection.write_scores(score_files[target])
        if plots or pages.paths:
            y, weights = data.response(target)
            rows = Observations.among(data.X, y, weights, options, weights.nonzero()[0])
            pictures = selection_pictures(selection, rows)
        if plots:
            write_pictures(pictures, plots[target])
        if pages.paths:
            pages.write(target, selection_page(selection, rows, pictures, held_out), warnings)
        return held_out

    def search(journal: Journal, held: list[VarselWarning]) -> tuple[Iterable[Any], Overview]:
        if overview := _nothing_to_test(data, arguments):
            return (), overview
        if len(targets) == 1 and data.candidates is None:
            (target,), (y, weights) = targets, data.response(targets[0])
            selection = select(data.X, pd.Series(y, name=target), sample_weight=weights, **options)
            n_candidates = data.X.shape[1] - len({*data.keep, *data.keep_variance})
            results = [(target, selection, finish(target, selection, held))]
            return results, Overview(targets, [n_candidates], {})
        threads = options["n_threads"]
        shared: dict[str, Any] = options | {
            "sample_weight": data.weights,
            "n_threads": threads and 1,
        }
        stream = stream_selections(
            data.X, data.targets, windows=data.candidates, n_jobs=threads, **shared
        )
        overview = Overview(stream.names, stream.n_candidates, stream.errors)
        return run_targets(stream, journal, held, finish), overview

    with open_journal(arguments, outputs) as journal:
        with in_user_terms(data.dataset.place) as held:
            results, overview = search(journal, held)
            table = set_frame if data.windows else partial(Selection.to_frame, all_columns=True)
            failed = write_results(
                data,
                arguments,
                results,
                overview,
                tables={arguments.table: table, arguments.bayes_factors: bayes_factor_frame},
                facts=describe_selection,
                summary=with_held_out,
            )
        pages.write_study(overview, held)
    _refuse_failures(failed)


def _advice(arguments: Namespace, data: Training) -> list[str]:
    """Notes on a screen's flags."""
    genotypes = data.dataset.plink
    leaves_one_out = data.windows and arguments.background and not arguments.no_loco
    if not (leaves_one_out and genotypes and len(set(genotypes.chromosomes)) == 1):
        return []
    return [
        "All variants lie on one chromosome, so the background holds the tested ones and takes "
        "part of their effect. "
        + (
            "If the kinship is that of the other chromosomes, leave the background out."
            if arguments.kinship
            else "Give all chromosomes, or the others' kinship with --kinship."
        )
    ]


def _sumstats_paths(
    pattern: Path | None, data: Training, parts: Sequence[str]
) -> dict[str, dict[str, Path]]:
    """The files of --sumstats, by part and target. A name without {part} is for the mean."""
    if pattern is None:
        return {}
    if not data.dataset.plink:
        raise UsageError("--sumstats needs genotypes as DATA. For other columns use --table.")
    return {
        part: target_paths(
            Path(str(pattern).replace("{part}", part)), data.study_targets, "--sumstats"
        )
        for part in (parts if "{part}" in str(pattern) else parts[:1])
    }


def _screen(arguments: Namespace) -> None:
    data, reading = _read_training(arguments)
    pages = Pages(arguments, data, reading, _advice(arguments, data))
    plots = plot_paths(arguments.plots, data.study_targets, SCREEN_KINDS)
    n_kinds = len(PART_NAMES) + (data.exposure is not None)
    sumstats = _sumstats_paths(arguments.sumstats, data, TEST_NAMES[:n_kinds])
    outputs = _checked_outputs(arguments, pages, plots, *sumstats.values())
    options, top = _keywords(data, arguments, screen), arguments.top
    options.update(given=(data.keep, data.keep_variance), sample_weight=data.weights)
    options.update(interaction=data.exposure)
    if arguments.no_loco:
        options["chromosomes"] = [None] * data.X.shape[1]
    for text in pages.advice:
        say("note", text)
    # The overview of a study shows no column's gain, and those take a tenth of the time.
    shows_columns = not data.is_study or arguments.table or arguments.json or plots or pages.paths
    max_pvalue = arguments.max_pvalue
    if max_pvalue is None and not (shows_columns or sumstats):
        max_pvalue = SMALLEST_PVALUE
    options.update(windows=data.candidates, max_pvalue=max_pvalue)

    def finish(target: str, scores: Scores, warnings: list[VarselWarning]) -> None:
        for part, paths in sumstats.items():
            scores.write_sumstats(paths[target], part)
        pictures = screen_pictures(scores)
        if plots:
            write_pictures(pictures, plots[target])
        if pages.paths:
            pages.write(target, screen_page(scores, pictures, top), warnings)

    # `merge` could not compute the q-values of a study anew from the hits alone.
    rates = StudyQvalues() if arguments.table and max_pvalue is None else None

    def table(scores: Scores) -> pd.DataFrame:
        return rates.assign(scores.to_frame()) if rates else scores.to_frame()

    def test(journal: Journal, held: list[VarselWarning]) -> tuple[Iterable[Any], Overview]:
        if overview := _nothing_to_test(data, arguments, n_kinds):
            return (), overview
        stream = stream_screens(data.X, data.targets, **options)
        overview = Overview(stream.names, stream.n_candidates, stream.errors, n_kinds)
        return run_targets(stream, journal, held, finish, rates.add if rates else None), overview

    with open_journal(arguments, outputs) as journal:
        with in_user_terms(data.dataset.place) as held:
            results, overview = test(journal, held)
            failed = write_results(
                data,
                arguments,
                results,
                overview,
                tables={arguments.table: table},
                facts=lambda scores, _: describe_scores(scores, top),
                summary=lambda scores, _: (
                    scores.summary(top) + f"\n\n{overall_sentence(scores)}" * bool(data.windows)
                ),
            )
        pages.write_study(overview, held)
    _refuse_failures(failed)


def _predict(arguments: Namespace) -> None:
    check_outputs([arguments.output], [arguments.model, *input_files(arguments)])
    model = load(arguments.model)
    remembered = model.inputs.X.missing_values
    arguments.missing_values = [*arguments.missing_values, *map(repr, remembered)]
    with while_reading():
        dataset = open_dataset(arguments, needs_table=False, may_repeat=bool(model.inputs.labels))
        table = predict_dataset(model, dataset, arguments)
    document = {"level": arguments.level, "predictions": table}
    text = as_json(document) if arguments.json else as_csv(table, delimiter_of(arguments.output))
    write_text(text, arguments.output)


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "select": _select,
    "screen": _screen,
    "predict": _predict,
    "merge": merge,
}
