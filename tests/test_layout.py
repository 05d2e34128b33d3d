"""Imports run one way."""

import re
from pathlib import Path

import varcore
import varsel

LAYERS = [
    "_types", "_errors", "_files", "_inputs", "_design", "_posterior", "_search", "_results",
    "_api", "plot", "_estimator", "_cli", "__init__", "__main__",
]  # fmt: skip


def test_each_layer_imports_only_earlier_ones():
    root = Path(varsel.__file__).parent
    for file in root.rglob("*.py"):
        layer = file.relative_to(root).parts[0].removesuffix(".py")
        for imported in re.findall(
            r"^\s*(?:from|import) varsel\.(\w+)", file.read_text("utf-8"), re.M
        ):
            assert LAYERS.index(imported) <= LAYERS.index(layer), f"{file} imports {imported}"


def test_varcore_never_imports_varsel():
    sources = [
        *Path(varcore.__file__).parent.glob("*.py"),
        *Path(__file__).parents[1].glob("src/**/*.p[xy]?"),
    ]
    assert len(sources) > 10
    assert not any(re.search(r"(from|import) varsel", file.read_text("utf-8")) for file in sources)
