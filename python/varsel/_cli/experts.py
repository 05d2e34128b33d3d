"""`varsel select --experts`: a mixture for each target in turn."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from varsel import Experts, select_experts
from varsel._api.validation import cross_validate
from varsel._cli.files import input_files
from varsel._cli.options import flag_of
from varsel._cli.outputs import check_outputs, plot_paths, target_paths, write_pictures
from varsel._cli.reporting import describe_experts, with_held_out, write_results
from varsel._cli.training import Training
from varsel._cli.wording import UsageError, in_user_terms
from varsel._drawing.canvas import as_png
from varsel._presentation.charts import density, numeric_columns
from varsel._presentation.overview import Overview
from varsel._results.assessment import HeldOut, Observations

# The library refuses the options that a mixture lacks. These are the command line's own.
_LACKING = "window", "mac", "resume", "overview", "report", "score_file", "bayes_factors"


def refuse_lacking(arguments: Namespace) -> None:
    for name in _LACKING:
        if (value := getattr(arguments, name)) is not None and value is not False:
            raise UsageError(f"--experts takes no {flag_of(name)}. Leave out one of the two.")


def select_mixtures(data: Training, arguments: Namespace, options: dict[str, Any]) -> None:
    """`options` are those that `select` would get."""
    models = target_paths(arguments.model, data.study_targets, "--model")
    plots = plot_paths(arguments.plots, data.study_targets, ["density"])
    outputs = [arguments.table, *models.values(), *(paths["density"] for paths in plots.values())]
    check_outputs(outputs, input_files(arguments), arguments.plots)
    options = options | {"n_experts": arguments.experts, "progress": False}

    def results() -> Iterator[tuple[str, Experts, HeldOut | None]]:
        for target in data.targets:
            y, weights = data.response(target)
            found = select_experts(
                data.X, pd.Series(y, name=target), sample_weight=weights, **options
            )
            if models:
                found.save(models[target])
            if plots and (columns := numeric_columns(found)):
                rows = Observations.among(data.X, y, weights, options, weights.nonzero()[0])
                draw = partial(density, found, rows, columns[0])
                write_pictures({"density": partial(as_png, draw)}, plots[target])
            folds = arguments.cv
            yield (
                target,
                found,
                folds and cross_validate(data.X, y, weights, folds, options, select_experts),
            )

    with in_user_terms(data.dataset.place):
        write_results(
            data,
            arguments,
            results(),
            Overview(list(data.targets), [data.X.shape[1]] * data.targets.shape[1], {}),
            tables={arguments.table: Experts.to_frame},
            facts=describe_experts,
            summary=with_held_out,
        )
