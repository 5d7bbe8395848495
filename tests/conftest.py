import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from fakemodel.cli.main import main
from tests.helpers import ROOT
from tests.small_ntuples import TABLE


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder, and returns its result; with --json, the parsed output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def run(*arguments, status=0, stdin=None):
        result = CliRunner().invoke(main, list(map(str, arguments)), input=stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in arguments and result.stdout else result

    return run


@pytest.fixture
def public() -> Path:
    """Published workspaces and ntuples, which belong to others and so are kept beside the checkout."""
    folder = ROOT.parent / "shared" / "public"
    if not folder.is_dir():
        pytest.skip("the public files are not beside the checkout")
    return folder


@pytest.fixture
def pyhf():
    import pyhf

    pyhf.set_backend("numpy", pyhf.optimize.scipy_optimizer(tolerance=1e-12))
    yield pyhf
    pyhf.set_backend("numpy", "scipy")


@pytest.fixture
def table(tmp_path) -> Path:
    """A CSV table of efficiencies."""
    path = tmp_path / "efficiencies.csv"
    path.write_text(TABLE)
    return path
