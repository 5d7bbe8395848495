"""Imports follow the layers of docs/architecture.md, without circles, and folders stay small."""

import ast
import graphlib
import re

import pytest

import fakemodel as fm
from fakemodel.cli.main import main
from tests.helpers import ROOT

PACKAGE = ROOT / "fakemodel"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
DOCUMENTED = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE)
LAYERS = ["errors", "version", *DOCUMENTED, "__main__"]


def imports(module):
    """Those inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found.update(name if name in MODULES else node.module for name in names)
        elif isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
    return found & MODULES.keys()


def layer(module):
    """The package's face stands for the commands."""
    return LAYERS.index("commands" if module == "fakemodel" else module.split(".")[1])


def test_no_import_goes_against_the_layers():
    assert [
        (module, other) for module in MODULES for other in imports(module) if layer(other) > layer(module)
    ] == []


def test_there_are_no_circles():
    order = graphlib.TopologicalSorter({module: imports(module) for module in MODULES}).static_order()
    assert len(list(order)) == len(MODULES)


def test_no_folder_has_more_than_a_dozen_modules():
    folders = [path.parent for path in MODULES.values() if path.stem != "__init__"]
    assert {folder for folder in folders if folders.count(folder) > 12} == set()


@pytest.mark.parametrize("name", main.commands)
def test_a_command_is_found_by_its_name(name):
    assert re.fullmatch(rf"fakemodel\.commands\.\w+\.{name}", getattr(fm, name).__module__)
