"""The command line's contract: keys, streams and exit status."""

import inspect
import json
import os
import subprocess
import sys

import pytest

import fakemodel as fm
from fakemodel.cli.main import main
from fakemodel.support import files
from tests.helpers import EXPECTED, ROOT, close

HARDER = ROOT / "workspaces" / "harder.json"


def test_the_main_job(cli):
    table = cli("limit", HARDER, "--method", "all").stdout
    assert all(
        text in table
        for text in ("A: matrix method", "3.316 +- 1.716", "2.461 -0.324 +0.369", "4.747", "4.291")
    )
    found = cli("limit", HARDER, "--method", "all", "--json")["methods"]
    assert found["C"]["CLsb"]["observed"] == close(EXPECTED["harder"]["C"]["limit"]["CLsb"])
    assert len(found["B"]["CLs"]["expected"]) == 5


@pytest.mark.parametrize(
    ("arguments", "keys"),
    [
        (["validate"], {"valid", "errors"}),
        (["fit"], {"fake_rate", "mu_hat", "parameters", "goodness_of_fit", "breakdown"}),
        (["cls", "--mu", 2, "--toys", 200], {"q", "CLsb", "CLb", "CLs"}),
        (["significance", "--toys", 200], {"p0", "significance"}),
        (["scan", "--parameter", "fake_rate"], {"values", "delta_nll"}),
        (["reduce", "-o", "out.json"], {"channels"}),
        (["export", "-o", "out.json"], {"channels", "fakemodel_export"}),
        (["generate", "--mu", 1, "--seed", 2, "-o", "out.json"], {"observations"}),
        (["study", "--datasets", 2, "--no-limits", "--workers", 1, "-o", "out"], {"methods"}),
        (["report", "--toys", 200], {"fits", "limits"}),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_json_stands_alone_on_stdout(arguments, keys, cli):
    assert keys <= set(cli(*arguments, HARDER, "--json"))
    assert cli(*arguments, HARDER).output


def test_every_command_is_a_function_with_the_same_options():
    for name, command in main.commands.items():
        arguments = inspect.signature(getattr(fm, name)).parameters
        for option in command.params:
            assert option.name in (*arguments, "as_json", "plot", "no_cache"), (name, option.name)


def test_pipes(cli):
    reduced = cli("reduce", "-", stdin=cli("example", "one_lepton").stdout).stdout
    assert cli("limit", "-", "--json", stdin=reduced)["CLs"]["observed"] == close(13.148115)


def test_warnings_and_errors_go_to_stderr(cli):
    result = cli("fit", ROOT / "workspaces" / "one_lepton.json", "--method", "a")
    assert "negative fake yield" in result.stderr
    assert "warning" not in result.stdout
    assert (
        cli("fit", "none.json", status=1).stderr
        == "error: none.json: cannot read: No such file or directory\n"
    )
    assert "Usage" in cli("fit", HARDER, "--method", "D", status=2).stderr


def test_a_failed_write_keeps_the_old_file(cli, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.json").write_text("old")
    monkeypatch.setattr(files.os, "fsync", full)
    assert "No space left" in cli("reduce", HARDER, "-o", "out.json", status=1).stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.json", "old")]


@pytest.mark.parametrize(
    "arguments", [["--help"], ["validate", HARDER], ["fit", HARDER, "--method", "A"]], ids=range(3)
)
def test_light_commands_load_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "fakemodel", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "click" in loaded
    assert not loaded & {"numba", "scipy", "pyhf", "matplotlib"}


def test_the_first_runs_say_that_they_compile_and_later_ones_do_not(tmp_path):
    command, environment = (
        [sys.executable, "-m", "fakemodel", "fit", HARDER, "--json"],
        os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    )

    def start():
        return subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

    together = [process.communicate() for process in (start(), start())]
    later = start().communicate()
    assert any("compiling" in errors for _, errors in together)
    assert later[1] == ""
    assert [json.loads(out)["fake_rate"] for out, _ in (*together, later)] == [
        close(EXPECTED["harder"]["B"]["fake_rate"])
    ] * 3


@pytest.mark.parametrize("command", ["reduce", "export", "generate", "report"])
def test_an_input_is_never_overwritten(command, cli, tmp_path):
    (tmp_path / "ws.json").write_text(HARDER.read_text())
    assert "is an input" in cli(command, "ws.json", "-o", "./ws.json", status=1).stderr
    assert (tmp_path / "ws.json").read_text() == HARDER.read_text()
    assert "folder does not exist" in cli(command, "ws.json", "-o", "none/out", status=1).stderr
