"""The flags that say something of each row: --random, --kinship and --censored."""

from argparse import Namespace
from typing import Any

from varsel._cli.messages import UsageError
from varsel._formats.dataset import Dataset
from varsel._formats.kinship import read_kinship


def _limit(dataset: Dataset, text: str) -> tuple[Any, list[int]]:
    if not text.strip():
        return None, []
    try:
        return float(text), []
    except ValueError:
        column = dataset.table.find(text, "--censored")
        return dataset.numbers([column])[:, 0], [column]


def per_row_options(dataset: Dataset, arguments: Namespace) -> tuple[dict[str, Any], set[int]]:
    """The library's keywords, and the columns that they use, which are no predictors."""
    columns, options = dataset.table.select(arguments.random, "--random"), dict[str, Any]()
    if columns and arguments.kinship:
        raise UsageError("Give either --random or --kinship. Labels can go in --keep instead.")
    if columns:
        options["random"] = {dataset.table.names[j]: dataset.labels(j) for j in columns}
    if arguments.kinship:
        options["random"] = read_kinship(arguments.kinship, len(dataset.rows))
    if arguments.censored is not None:
        if arguments.censored.count(",") != 1:
            raise UsageError("--censored takes LOWER,UPPER. Leave one side empty, as in 0.5,")
        (lower, first), (upper, second) = (
            _limit(dataset, t) for t in arguments.censored.split(",")
        )
        options["censored"], columns = (lower, upper), columns + first + second
    return options, set(columns)
