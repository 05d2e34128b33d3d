"""Imports run one way."""

import ast
import re
from pathlib import Path

import varcore
import varsel

LAYERS = [
    "_types", "_messages", "_errors", "_notes", "_files", "_inputs", "_design", "_formats",
    "_terms",
    "_posterior", "_search", "_background", "_screening", "_results", "_api", "plot", "_report",
    "_estimator", "__init__", "_cli", "__main__",
]  # fmt: skip
TEMPLATE_TAKERS = ("InputError", "OptionError", "Message.of", "caution", "remark", "warn")


def test_each_layer_imports_only_earlier_ones():
    root = Path(varsel.__file__).parent
    for file in root.rglob("*.py"):
        layer = file.relative_to(root).parts[0].removesuffix(".py")
        text = file.read_text("utf-8")
        for imported in re.findall(r"^\s*(?:from|import) varsel\b\.?(\w*)", text, re.M):
            rank = LAYERS.index(imported or "__init__")
            assert rank <= LAYERS.index(layer), f"{file} imports {imported or 'varsel'}"


def test_varcore_never_imports_varsel():
    sources = [
        *Path(varcore.__file__).parent.glob("*.py"),
        *Path(__file__).parents[1].glob("src/**/*.p[xy]?"),
    ]
    assert len(sources) > 10
    assert not any(re.search(r"(from|import) varsel", file.read_text("utf-8")) for file in sources)


def _library_sources():
    root = Path(varsel.__file__).parent
    return {file: file.read_text("utf-8") for file in root.rglob("*.py")}


def test_message_templates_are_literals():
    """In an f-string, braces in the user's own text would be read as fields."""
    calls = 0
    for file, text in _library_sources().items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in TEMPLATE_TAKERS:
                calls += 1
                inside = (part for argument in node.args for part in ast.walk(argument))
                assert not any(isinstance(p, ast.JoinedStr) for p in inside), (file, node.lineno)
    assert calls > 30
