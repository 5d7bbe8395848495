"""A real Dask scheduler with two workers on loopback."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from distributed import Client

import fakemodel as fm
from fakemodel.studies.rows import to_csv
from tests.helpers import reference


@pytest.fixture
def cluster(tmp_path):
    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *map(str, arguments),
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        process = stack.enter_context(
            subprocess.Popen(
                [*command, "--dashboard-address", "127.0.0.1:0"], cwd=tmp_path, stderr=subprocess.DEVNULL
            )
        )
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        file = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", 0, "--scheduler-file", file)
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        workers = [start("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield address, client, workers


def test_one_seed_gives_one_result_even_if_a_worker_is_killed(cluster):
    address, client, workers = cluster
    workspace = reference("harder")
    assert fm.limit(workspace, toys=400, scheduler=client) == fm.limit(workspace, toys=400, workers=1)

    def kill_one(label, done, total):
        if done == 10:
            workers[0].kill()

    options = {"mu": 1, "datasets": 40, "toys": 50, "gof_toys": 19}
    remote = fm.study(workspace, scheduler=address, progress=kill_one, **options)
    assert workers[0].poll() is not None
    for count in (1, 2):
        assert to_csv(fm.study(workspace, workers=count, **options).rows) == to_csv(remote.rows)
