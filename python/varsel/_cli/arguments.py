"""The commands and their flags."""

import argparse
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from varsel import __version__, screen, select
from varsel._cli.options import add_options
from varsel._cli.wording import UsageError

_NAMES = (
    "NAMES are separated by commas, or given by repeating the flag. A name may be a quoted "
    "pattern, such as 'nm1*'."
)
_CODES = "--missing-values"
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Codes such as -9,-99 would be taken for a flag, unless they are tied to theirs."""
        words = list(sys.argv[1:] if args is None else args)
        while _CODES in words[:-1]:
            at = words.index(_CODES)
            if re.match("--[a-z]", words[at + 1]):
                break
            words[at : at + 2] = [f"{_CODES}={words[at + 1]}"]
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        hint = " Put commas between column names." * message.startswith("unrecognized arguments")
        raise UsageError(f"{message}.{hint} See {self.prog} --help.")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"give a whole number above 0, not {text!r}")
    return int(text)


def _experts(text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f"give auto or a whole number above 0, not {text!r}")
    return text if text == "auto" else int(text)


def _distance(text: str) -> int:
    with suppress(ValueError, OverflowError):
        if float(text) == int(float(text)) >= 0:
            return int(float(text))
    raise argparse.ArgumentTypeError(f"give a number of base pairs, such as 1000000, not {text!r}")


def _chunk(text: str) -> tuple[int, int]:
    part, _, count = text.partition("/")
    if part.isdecimal() and count.isdecimal() and 1 <= int(part) <= int(count):
        return int(part), int(count)
    raise argparse.ArgumentTypeError(f"give K/N with K from 1 to N, such as 3/10, not {text!r}")


def _level(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"give a probability between 0 and 1, not {text!r}")


def _encoding(text: str) -> str:
    try:
        "".encode(text)
    except LookupError:
        raise argparse.ArgumentTypeError(f"give a name such as cp1252, not {text!r}") from None
    return text


def _delimiter(text: str) -> str:
    character = _DELIMITERS.get(text, text)
    if len(character) != 1 or character in '"\r\n':
        raise argparse.ArgumentTypeError(f"give one character, tab or space, not {text!r}")
    return character


def _add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        type=Path,
        nargs="+",
        metavar="DATA",
        help="a table (text, a workbook or Parquet, packed or not; - for standard input), a .npy "
        "file, or one or more files of genotypes (.bed, .pgen, .vcf, .vcf.gz or .bcf)",
    )
    add = parser.add_argument_group("reading").add_argument
    for flag, meaning in (
        ("--pheno", "a table of targets and covariates, matched by ID (to a .npy, by position)"),
        ("--covar", "a table of covariates that are all kept in the mean, matched likewise"),
    ):
        add(flag, type=Path, metavar="FILE", help=meaning)
    add("--sheet", metavar="NAME", help="of a workbook, by name or number (default: the first)")
    add("--pheno-sheet", metavar="NAME", help="the same for --pheno")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row has the names; without, the columns are x0, x1, ...",
    )
    add("--transpose", action="store_true", help="DATA has variables in rows, samples in columns")
    add(
        _CODES,
        action="append",
        default=[],
        metavar="CODES",
        help="numbers or words that mean missing, such as -999,ND",
    )
    add(
        "--no-plink-codes",
        dest="plink_codes",
        action="store_false",
        help="beside a fileset, take -9, and 0 among 1 and 2, as numbers",
    )
    add("--dates", choices=("day-first", "month-first"), help="for dates such as 01/02/2024")
    add("--id", metavar="NAME", help="the column of sample IDs (default: detected)")
    add("--encoding", type=_encoding, metavar="NAME", help="such as cp1252 (default: detected)")
    add(
        "--delimiter",
        type=_delimiter,
        metavar="CHAR",
        help="a character, tab or space (default: detected)",
    )
    add(
        "--decimal",
        choices=("point", "comma"),
        help="the decimal mark (default: detected)",
    )


def _add_filters(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("filters of genotypes").add_argument
    for flag, meaning in (
        ("--extract", "the IDs of the variants to keep"),
        ("--exclude", "the IDs of the variants to leave out"),
        ("--samples", "the samples to keep, one on a line, as PLINK's --keep"),
        ("--remove", "the samples to leave out"),
    ):
        add(flag, type=Path, metavar="FILE", help=meaning)
    add("--maf", type=float, metavar="P", help="the least frequency of the minor allele")
    add("--chr", action="append", metavar="CODES", help="the chromosomes to keep, such as 1-22,X")


def _add_columns(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("columns", _NAMES).add_argument
    for flag, meaning in (
        ("--target", "what to explain; by default a fileset's phenotype, or with --window all"),
        ("--ignore", "columns that are not predictors"),
        ("--keep", "covariates that are always in the mean"),
        ("--keep-variance", "covariates that are always in the variance"),
        ("--categorical", "columns that hold codes, whatever they look like"),
        ("--random", "labels that rows share, such as a family or a plate"),
    ):
        add(flag, action="append", default=[], metavar="NAMES", help=meaning)
    add(
        "--window",
        type=_distance,
        metavar="BP",
        help="give each phenotype of a BED file in --pheno the variants within so many base pairs",
    )
    add("--weights", metavar="NAME", help="the rows' weights: see --weight-type; 0 omits a row")
    add(
        "--kinship",
        type=Path,
        metavar="FILE",
        help="a covariance matrix of the samples, matched by ID where it has IDs",
    )
    add(
        "--censored",
        metavar="LOWER,UPPER",
        help="limits of detection: each a number, a column or empty, as in --censored=-1,",
    )


def _add_fitting(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("fitting").add_argument
    add_options(add, select if command == "select" else screen)
    if command == "screen":
        meaning = "keep a variant's own chromosome in the background that it is tested beside"
        add("--no-loco", action="store_true", help=meaning)
        meaning = "test each column's product with this one, which is kept in the mean"
        add("--interaction", metavar="NAME", help=meaning)
    else:
        meaning = (
            "fit a mixture of so many experts, each with its own predictors, or choose how many"
        )
        add("--experts", type=_experts, metavar="{auto,K}", help=meaning)
        parser.set_defaults(interaction=None)
    meaning = "test a variant only where the target's rows have so many copies of its minor allele"
    add("--mac", type=_count, metavar="N", help=meaning)
    add("--threads", type=_count, metavar="N", help="how many CPUs to use (default: all)")
    add(
        "--chunk", type=_chunk, metavar="K/N", help="do only part K of N equal parts of the targets"
    )
    add("--resume", action="store_true", help="go on with a run of the same command that stopped")


def _add_output(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="give the result as JSON")
    if command == "predict":
        add("--output", type=Path, metavar="FILE", help="write to a file, not to standard output")
        add("--level", type=_level, default=0.95, metavar="P", help="of intervals (default: 0.95)")
        return
    add("--table", type=Path, metavar="FILE", help="write the results, as CSV, .tsv or .parquet")
    add("--overview", type=Path, metavar="FILE", help="write one row for each target, likewise")
    add("--plots", type=Path, metavar="FOLDER", help="write PNG plots to this folder")
    meaning = (
        "write the findings as an HTML page; with several targets put {target} in the name, or "
        "with --window leave it out for one page on all of them"
    )
    add("--report", type=Path, metavar="FILE", help=meaning)
    if command == "screen":
        add("--max-pvalue", type=_level, metavar="P", help="keep only the columns that reach it")
        meaning = "write the mean's tests as GWAS-SSF; it takes {target}, and {part} for all parts"
        add("--sumstats", type=Path, metavar="FILE", help=meaning)
        add("--top", type=_count, default=10, metavar="N", help="columns to print (default: 10)")
        return
    for flag, meaning in (
        ("--model", "save the model; with several targets, put {target} in the name"),
        (
            "--score-file",
            "write the variants' coefficients for plink2 --score; it takes {target} too",
        ),
        ("--bayes-factors", "write each credible set's log Bayes factors as a table, for coloc"),
    ):
        add(flag, type=Path, metavar="FILE", help=meaning)
    add("--cv", type=_count, metavar="K", help="measure prediction by K-fold cross-validation")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="varsel",
        description="Find which columns move the mean of a target, and which move its variance.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"varsel {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in (
        ("select", "search for the predictors of the mean and of the variance"),
        ("screen", "score each column as one addition to the kept covariates"),
        ("predict", "predict new rows from a saved model, with intervals"),
    ):
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose.capitalize()}.", allow_abbrev=False
        )
        if name == "predict":
            command.add_argument("model", type=Path, metavar="MODEL", help="from select --model")
            command.add_argument(
                "--missing",
                choices=("error", "drop"),
                help="drop leaves a row blank if it lacks a value that the model needs",
            )
            command.add_argument(
                "--weights",
                metavar="NAME",
                help="the rows' precisions, for a model fitted with --weight-type precision",
            )
            command.add_argument(
                "--kinship",
                type=Path,
                metavar="FILE",
                help="a matrix with IDs over the training and the new samples",
            )
        else:
            _add_columns(command)
            _add_fitting(command, name)
        _add_input(command)
        _add_filters(command)
        _add_output(command, name)
    purpose = "join the overviews, or the tables, of the parts of a study"
    merge = commands.add_parser(
        "merge", help=purpose, description=f"{purpose.capitalize()}.", allow_abbrev=False
    )
    merge.add_argument(
        "files", type=Path, nargs="+", metavar="FILES", help="from runs with --chunk"
    )
    merge.add_argument(
        "--output", type=Path, required=True, metavar="FILE", help="the whole, with new q-values"
    )
    return parser
