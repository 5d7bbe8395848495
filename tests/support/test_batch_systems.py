"""Full disks, damaged caches, pools, and limits on cores and on input."""

import gzip
import multiprocessing
import os
import subprocess
import sys

import pytest

import fakemodel as fm
from fakemodel.support.workers import local_cores


def run(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("arguments", [["example", "simple"], ["example"], ["--help"]])
def test_a_full_disk_is_an_error(arguments):
    with open("/dev/full", "w") as full:
        done = run("-m", "fakemodel", *arguments, stdout=full)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "No space left" in done.stderr


def test_a_closed_output_is_an_error():
    done = run("-m", "fakemodel", "example", "simple", preexec_fn=lambda: os.close(1))
    assert (done.returncode, done.stderr) == (1, "error: cannot write to standard output: it is closed\n")


@pytest.mark.parametrize(("pattern", "share"), [("*.nb[ic]", 0), ("*.nbi", 0.5), ("*.nbc", 0.5)])
def test_a_damaged_cache_is_rebuilt(pattern, share, tmp_path):
    code = (
        "from fakemodel.likelihood.kernels.counting import Counting, statistic\n"
        "assert abs(statistic(0.0, 0.0, Counting(3.0, 0.0, 0.0, 0.0, 0.0))[0] - 6) < 1e-9\n"
        "raise SystemExit(10 + len(statistic.stats.cache_misses))"
    )
    compiled = []
    for turn in range(3):
        done = run("-c", code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
        assert done.returncode in (10, 11), done.stderr
        compiled.append(done.returncode == 11)
        for path in tmp_path.rglob(pattern) if turn == 0 else ():
            os.truncate(path, int(share * path.stat().st_size))
    assert compiled == [True, True, False]


def small_study(seed):
    result = fm.study(fm.example("simple"), datasets=2, methods="A", limits=False, workers=2, seed=seed)
    return result.methods["A"].fake_rate.mean


def test_a_study_runs_inside_a_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(small_study, [1]) == [small_study(1)]


@pytest.mark.parametrize(
    "grant", [{"SLURM_CPUS_PER_TASK": "1"}, {"_CONDOR_SCRATCH_DIR": ".", "OMP_NUM_THREADS": "1"}]
)
def test_the_workers_follow_the_job(grant, monkeypatch):
    for name, value in grant.items():
        monkeypatch.setenv(name, value)
    assert local_cores() == 1


@pytest.mark.parametrize(
    "text", [b"[" + b"{}," * 4_000_000 + b"{}]", b'{"channels": [' + b"{}," * 300_000 + b"{}]}"], ids=len
)
def test_a_flood_of_entries_is_refused(text, tmp_path):
    (tmp_path / "many.json.gz").write_bytes(gzip.compress(text))
    assert "limit" in str(fm.validate(tmp_path / "many.json.gz"))
