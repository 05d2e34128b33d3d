"""The three commands: read, check the outputs, compute, write."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any, Generic, NamedTuple

import numpy as np
import pandas as pd

from varsel import Scores, Selection, VarselWarning, load, screen, select
from varsel._api.many import stream_selections
from varsel._api.screen_many import stream_screens
from varsel._api.stream import R, Stream
from varsel._api.validation import cross_validate
from varsel._cli.files import input_files, open_dataset
from varsel._cli.options import chosen_options
from varsel._cli.outputs import (
    SCREEN_KINDS,
    SELECTION_KINDS,
    as_csv,
    as_json,
    check_outputs,
    plot_paths,
    target_paths,
    write_pictures,
    write_text,
)
from varsel._cli.pages import Pages
from varsel._cli.prediction import predict_dataset
from varsel._cli.reporting import (
    describe_held_out,
    describe_scores,
    describe_selection,
    is_study,
    overall_sentence,
    write_results,
)
from varsel._cli.training import Training, prepare_training
from varsel._cli.wording import Remark, in_user_terms, say, transcript, while_reading
from varsel._messages import listing
from varsel._presentation.figures import selection_pictures
from varsel._presentation.overview import Overview
from varsel._presentation.pages.screen import screen_page
from varsel._presentation.pages.selection import selection_page
from varsel._presentation.screen_figures import screen_pictures
from varsel._presentation.selection import set_frame
from varsel._results.assessment import HeldOut, Observations
from varsel._screening.pvalues import SMALLEST_PVALUE


def _keywords(data: Training, arguments: Namespace, function: Callable[..., Any]) -> dict[str, Any]:
    """The tables have lost their codes by now. An array has not, and a model remembers them."""
    options = chosen_options(arguments, function) | data.per_row
    options.update(n_threads=arguments.threads, progress=sys.stderr.isatty())
    return options | {"missing_values": data.codes}


class _Run(NamedTuple, Generic[R]):
    """The targets that have a result, each with the warnings that concern it, and an empty
    overview."""

    results: Iterable[tuple[str, R, list[VarselWarning]]]
    overview: Overview


def _with_warnings(
    stream: Stream[R], held: list[VarselWarning]
) -> Iterator[tuple[str, R, list[VarselWarning]]]:
    """What is `held` before the first result concerns them all."""
    shared: list[VarselWarning] = []
    for number, (name, result) in enumerate(stream):
        if number == 0:
            shared += held
        yield name, result, shared + stream.held[name]


def _streamed(stream: Stream[R], held: list[VarselWarning]) -> _Run[R]:
    """With windows the results come as they are finished, since together they may not fit in
    memory."""
    overview = Overview(stream.names, stream.n_candidates, stream.errors)
    if stream.has_windows:
        return _Run(_with_warnings(stream, held), overview)
    by_name = {entry[0]: entry for entry in _with_warnings(stream, held)}
    return _Run([by_name[name] for name in stream.names if name in by_name], overview)


def _search(data: Training, options: dict[str, Any], held: list[VarselWarning]) -> _Run[Selection]:
    threads, targets = options["n_threads"], list(data.targets)
    if len(targets) == 1 and data.windows is None:
        y, weights = data.response(targets[0])
        selection = select(data.X, pd.Series(y, name=targets[0]), sample_weight=weights, **options)
        overview = Overview(targets, [data.X.shape[1] - len({*data.keep, *data.keep_variance})], {})
        return _Run([(targets[0], selection, held)], overview)
    options = options | {"sample_weight": data.weights, "n_threads": threads and 1}
    stream = stream_selections(
        data.X, data.targets, windows=data.windows, n_jobs=threads, **options
    )
    return _streamed(stream, held)


def _read_training(arguments: Namespace) -> tuple[Training, list[Remark]]:
    """The data, and what was said while they were read."""
    with transcript() as remarks, while_reading():
        dataset = open_dataset(arguments, needs_table=True, may_repeat=bool(arguments.random))
        return prepare_training(dataset, arguments), remarks


def _check_files(arguments: Namespace, pages: Pages, *groups: Mapping[str, Path]) -> None:
    files = (path for paths in (pages.paths, *groups) for path in paths.values())
    outputs = [arguments.table, arguments.overview, pages.study_path, *files]
    check_outputs(outputs, input_files(arguments), arguments.plots)


def _held_out(
    data: Training, target: str, selection: Selection, folds: int, options: dict[str, Any]
) -> HeldOut:
    X = data.X
    if data.windows is not None:
        X = X[:, np.unique(selection.to_frame(all_columns=True)["column"].dropna().to_numpy(int))]
    return cross_validate(X, *data.response(target), folds, options)


def _refuse_failures(targets: list[str]) -> None:
    if targets:
        raise ValueError(f"There is no result for {listing(targets)}.")


def _select(arguments: Namespace) -> None:
    data, reading = _read_training(arguments)
    targets, pages = list(data.targets), Pages(arguments, data, reading)
    models = target_paths(arguments.model, targets, "--model")
    score_files = target_paths(arguments.score_file, targets, "--score-file")
    kinds = SELECTION_KINDS + ("effects",) * (arguments.terms not in (None, "linear"))
    plots = plot_paths(arguments.plots, targets, kinds)
    _check_files(arguments, pages, models, score_files, *plots.values())

    options = _keywords(data, arguments, select)
    options.update(keep=data.keep, keep_variance=data.keep_variance)
    held_out: dict[str, HeldOut] = {}

    def remark(target: str) -> str:
        return describe_held_out(held_out[target]) if held_out else ""

    def with_files(
        target: str, selection: Selection, warnings: list[VarselWarning]
    ) -> tuple[str, Selection]:
        if arguments.cv:
            held_out[target] = _held_out(data, target, selection, arguments.cv, options)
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
            page = selection_page(selection, rows, pictures, held_out.get(target))
            pages.write(target, page, warnings)
        return target, selection

    with in_user_terms(data.dataset.place) as held:
        results, overview = _search(data, options, held)
        failed = write_results(
            data,
            arguments,
            starmap(with_files, results),
            overview,
            table=set_frame if data.windows else partial(Selection.to_frame, all_columns=True),
            facts=lambda target, selection: describe_selection(selection, held_out.get(target)),
            summary=lambda target, selection: f"{selection.summary()}\n\n{remark(target)}".rstrip(),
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


def _screen(arguments: Namespace) -> None:
    data, reading = _read_training(arguments)
    pages = Pages(arguments, data, reading, _advice(arguments, data))
    plots = plot_paths(arguments.plots, list(data.targets), SCREEN_KINDS)
    _check_files(arguments, pages, *plots.values())
    options, top = _keywords(data, arguments, screen), arguments.top
    options.update(given=(data.keep, data.keep_variance), sample_weight=data.weights)
    if arguments.no_loco:
        options["chromosomes"] = [None] * data.X.shape[1]
    for text in pages.advice:
        say("note", text)
    # The overview of a study shows no column's gain, and those take a tenth of the time.
    shows_columns = not is_study(data) or arguments.table or arguments.json or plots or pages.paths
    max_pvalue = arguments.max_pvalue
    if max_pvalue is None and not shows_columns:
        max_pvalue = SMALLEST_PVALUE
    options.update(windows=data.windows, max_pvalue=max_pvalue)

    def with_files(
        target: str, scores: Scores, warnings: list[VarselWarning]
    ) -> tuple[str, Scores]:
        pictures = screen_pictures(scores)
        if plots:
            write_pictures(pictures, plots[target])
        if pages.paths:
            pages.write(target, screen_page(scores, pictures, top), warnings)
        return target, scores

    with in_user_terms(data.dataset.place) as held:
        results, overview = _streamed(stream_screens(data.X, data.targets, **options), held)
        failed = write_results(
            data,
            arguments,
            starmap(with_files, results),
            overview,
            table=Scores.to_frame,
            facts=lambda _, scores: describe_scores(scores, top),
            summary=lambda _, scores: (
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
    write_text(as_json(document) if arguments.json else as_csv(table), arguments.output)


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "select": _select,
    "screen": _screen,
    "predict": _predict,
}
