"""The docs' examples run, their links hold, and the README shows real output."""

import doctest
import inspect
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import fakemodel as fm
from docs.api_page import public_objects
from fakemodel.examples.ntuples import LAYOUT
from tests.helpers import ROOT

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```|^`([\w.]+)`:\n\n```\w+\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNNABLE = [
    path
    for path in sorted((ROOT / "docs").glob("*.md"))
    if re.search("^```(sh|python)$", path.read_text(), re.MULTILINE)
]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_examples_run(page, cli, monkeypatch, tmp_path):
    """``sh`` and ``python`` blocks run in order. A block that follows a lone file name is saved under it."""
    script, commands = "", 0
    for language, code, name, content in BLOCK.findall(page.read_text()):
        if name:
            Path(name).write_text(content)
        script += code if language == "python" else ""
        for program, *arguments in map(
            shlex.split, code.replace("\\\n", "").splitlines() if language == "sh" else ()
        ):
            commands += 1
            if program == "cd":
                monkeypatch.chdir(*arguments)
            elif program == "fakemodel":
                cli(*arguments)
            else:
                subprocess.run([Path(sys.executable).with_name(program), *arguments], check=True)
    if script:
        (tmp_path / "example.py").write_text(script)
        assert subprocess.run([sys.executable, tmp_path / "example.py"]).returncode == 0
    assert script or commands


def test_the_tutorial_shows_its_layout():
    shown = re.search(r"```json\n(.*?)```", (ROOT / "docs" / "one_region.md").read_text(), re.DOTALL)[1]
    assert json.loads(shown) == LAYOUT


def test_the_site_builds(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-q", "-d", tmp_path], cwd=ROOT, check=True
    )
    assert "fm.plots.ranking" in (tmp_path / "api.html").read_text()


def test_the_reference_names_the_whole_api():
    page = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in (*fm.__all__, *fm.plots.__all__) if f"`{name}`" not in page] == []
    assert all(getattr(fm, name) for name in fm.__all__)


def test_the_readme_shows_real_output(cli):
    shown = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    real = cli("limit", ROOT / "workspaces" / "harder.json", "--method", "all").stdout

    def without_toys(table):
        return [
            [*row[:2], row[3]]
            for row in (re.split(r"\s{3,}", f"-{line}") for line in table.splitlines()[:-1])
        ]

    assert without_toys(shown) == without_toys(real)


WITH_EXAMPLES = {
    name: target
    for name, target in public_objects().items()
    if inspect.isroutine(target) or "Example:" in target.__doc__
}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstring_has_every_argument_and_an_example_that_runs(name, cli):
    target = WITH_EXAMPLES[name]
    assert [
        key for key in inspect.signature(target).parameters if f"\n    {key}: " not in target.__doc__
    ] == []
    example = doctest.DocTestParser().get_doctest(target.__doc__, {"fm": fm}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
