"""Imports run one way, between layers and between files, and the clients keep to what is public."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import varcore
import varsel

LAYERS = [
    "_types", "_numerics", "_lockstep", "_messages", "_errors", "_notes", "_files", "_inputs",
    "_design", "_formats",
    "_terms", "_covariance", "_posterior", "_search", "_uncertainty", "_diagnostics", "_pipeline",
    "_screening", "_drawing", "_report", "_results", "_saving", "_presentation", "_experts",
    "_public", "_api", "plot", "_estimator", "__init__", "_cli", "__main__",
]  # fmt: skip
CLIENTS = ("_drawing", "_report", "_saving", "plot", "_estimator", "_cli")
# Functions that import the module that their first argument names.
IMPORTERS = ("import_module", "__import__", "require")
# The standard library documents these: two methods of a named tuple, and os._exit.
PUBLIC_DESPITE_NAME = ("_replace", "_asdict", "_exit")
TEMPLATE_TAKERS = ("InputError", "OptionError", "Message.of", "caution", "remark", "warn")


def _library_sources():
    """The text of each file, by its path within the package."""
    root = Path(varsel.__file__).parent
    return {file.relative_to(root): file.read_text("utf-8") for file in root.rglob("*.py")}


def _layer(file):
    return file.parts[0].removesuffix(".py")


def _package(file):
    return ".".join(["varsel", *file.parent.parts])


def _called_modules(call, package):
    """What a call of an importer names. A name that is computed could be any of the package's."""
    arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
    if not isinstance(name := arguments[0], ast.Constant):
        return ["varsel"]
    if not name.value.startswith("."):
        return [name.value]
    anchor = getattr(arguments[1], "value", None)
    return [resolve_name(name.value, anchor if isinstance(anchor, str) else package)]


def _imported_modules(text, package):
    """The dotted name of all that a file imports, in any form and at any depth."""
    nodes = list(ast.walk(ast.parse(text)))
    aliases = {n.asname for n in nodes if isinstance(n, ast.alias) and n.name in IMPORTERS}
    # An importer of our own only passes its argument on, so its callers are checked instead.
    own = (n for n in nodes if isinstance(n, ast.FunctionDef) and n.name in IMPORTERS)
    passed_on = {inner for function in own for inner in ast.walk(function)}
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and node not in passed_on:
            owner, _, name = ast.unparse(node.func).rpartition(".")
            if name in {*IMPORTERS, *aliases} and owner != "np":  # np.require imports nothing
                yield from _called_modules(node, package)


def _upward_imports(file, text):
    later = LAYERS[LAYERS.index(_layer(file)) + 1 :]
    for module in _imported_modules(text, _package(file)):
        top, second, *_ = [*module.split("."), ""]
        if top == "varsel" and (second if second in LAYERS else "__init__") in later:
            yield module


def _import_cycle(sources):
    """Some files that import each other in a circle, or none."""
    files = {f"{_package(file)}.{file.stem}".removesuffix(".__init__"): file for file in sources}

    def defining_file(name):
        while name and name not in files:
            name = name.rpartition(".")[0]
        return files.get(name)

    imports = {
        file: set(map(defining_file, _imported_modules(text, _package(file)))) - {None, file}
        for file, text in sources.items()
    }
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return {file.as_posix() for file in error.args[1]}
    return set()


def _private_attributes(text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Attribute):
            owner, name = node.value, node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr"):
            owner, name = node.args[0], str(getattr(node.args[1], "value", ""))
        else:
            continue
        is_private = name.startswith("_") and not name.endswith("__")
        is_own = ast.unparse(owner) in ("self", "cls")
        if is_private and not is_own and name not in PUBLIC_DESPITE_NAME:
            yield name


def test_each_layer_imports_only_earlier_ones():
    found = {file: list(_upward_imports(file, text)) for file, text in _library_sources().items()}
    assert len(found) > 100
    assert {file: modules for file, modules in found.items() if modules} == {}


@pytest.mark.parametrize(
    "planted",
    [
        "import varsel",
        "import numpy, varsel._api.select as search",
        "from varsel import select",
        "from varsel import plot",
        "from varsel._api.select import select",
        "from .._api import select",
        "from .. import _api",
        "def late():\n    from varsel._cli import main",
        "if TYPE_CHECKING:\n    from varsel.plot import path",
        "importlib.import_module('varsel.plot')",
        "importlib.import_module(name='varsel.plot')",
        "import_module('..plot', __package__)",
        "import_module('.plot', 'varsel')",
        "import_module(f'varsel.{name}')",
        "from importlib import import_module as load\nload('varsel.plot')",
        "__import__('varsel._api')",
        "require('varsel.plot', 'plot')",
    ],
)
def test_an_upward_import_is_seen_in_any_form(planted):
    assert len(list(_upward_imports(Path("_results/fit.py"), planted))) == 1
    assert not list(_upward_imports(Path("_cli/commands.py"), planted))


def test_no_files_import_each_other_in_a_circle():
    assert _import_cycle(_library_sources()) == set()


@pytest.mark.parametrize(
    "planted",
    [
        "from varsel._results.first import First",
        "from varsel._results import first",
        "from . import first",
        "import varsel._results.first",
        "if TYPE_CHECKING:\n    from varsel._results.first import First",
        "def late():\n    from .first import First",
        "import_module('varsel._results.first')",
    ],
)
def test_a_circle_is_seen_in_any_form(planted):
    sources = {
        Path("_results/__init__.py"): "from varsel._results.last import Last",
        Path("_results/first.py"): "from varsel._results import Last",
        Path("_results/last.py"): "import numpy",
    }
    assert _import_cycle(sources) == set()
    sources[Path("_results/last.py")] = planted
    assert _import_cycle(sources) == {file.as_posix() for file in sources}


def test_clients_touch_no_private_attribute_of_another_object():
    sources = {f: text for f, text in _library_sources().items() if _layer(f) in CLIENTS}
    assert set(map(_layer, sources)) == set(CLIENTS)
    found = {file: list(_private_attributes(text)) for file, text in sources.items()}
    assert {file: names for file, names in found.items() if names} == {}


def test_a_private_attribute_is_seen():
    planted = "model._context; self.best._estimate; getattr(fit, '_effects'); self._own; x.__name__"
    assert sorted(_private_attributes(planted)) == ["_context", "_effects", "_estimate"]


def test_the_readers_neither_print_nor_parse_flags():
    for file, text in _library_sources().items():
        if _layer(file) == "_formats":
            assert not re.search(r"\b(argparse|print\(|sys\.std(out|err))", text), file


def test_varcore_never_imports_varsel():
    sources = [
        *Path(varcore.__file__).parent.glob("*.py"),
        *Path(__file__).parents[1].glob("src/**/*.p[xy]?"),
    ]
    assert len(sources) > 10
    assert not any(re.search(r"(from|import) varsel", file.read_text("utf-8")) for file in sources)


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
