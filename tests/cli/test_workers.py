import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from types import SimpleNamespace

import psutil
import pytest
from command_line import ABSDE, absde
from helpers import LOCAL_CLUSTER

from absde_sym import running
from absde_sym.cli import pool

PATIENCE = 120
LONG_SWEEP = "sweep", "constant_delay", "--over", "delta=0.1:0.9:500", "--steps", "3000", "--jobs", "2"


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def workers_of(process):
    return [child for child in psutil.Process(process.pid).children() if "spawn_main" in str(child.cmdline())]


@pytest.fixture
def sweeping():
    """The command in a process group of its own, as a shell would start it."""
    with subprocess.Popen(
        [*ABSDE, *LONG_SWEEP],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        yield process
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def last_words(process):
    """Workers share the command's standard error, so it closes only once they have all ended."""
    return process.communicate(timeout=PATIENCE)[1], process.returncode


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
class TestSignals:
    def test_sigterm_ends_the_workers(self, sweeping):
        wait_for(lambda: len(workers_of(sweeping)) == 2)
        sweeping.terminate()
        assert last_words(sweeping) == ("terminated\n", 143)

    def test_ctrl_c_as_the_workers_start(self, sweeping):
        wait_for(lambda: workers_of(sweeping))
        os.killpg(sweeping.pid, signal.SIGINT)
        assert last_words(sweeping) == ("interrupted\n", 130)

    def test_workers_end_when_the_command_is_killed(self, sweeping):
        wait_for(lambda: sum(worker.num_threads() > 1 for worker in workers_of(sweeping)) == 2)
        sweeping.kill()
        assert last_words(sweeping)[1] == -signal.SIGKILL


@pytest.mark.parametrize(("platform", "count"), [("win32", 61), ("linux", 64)])
def test_jobs_are_capped_on_windows(monkeypatch, platform, count):
    if sys.platform == "win32" and platform != "win32":
        pytest.skip("this system has the cap")
    monkeypatch.setattr(pool, "sys", SimpleNamespace(platform=platform))
    with pool.local_pool(64) as executor:
        assert executor._max_workers == count


def test_a_cluster_with_no_workers(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(running, "WORKER_WAIT_SECONDS", 0)
    with LocalCluster(n_workers=0, **LOCAL_CLUSTER) as empty:
        command = "sweep", "constant_delay", "--over", "delta=0,1", "--scheduler", empty.scheduler_address
        message = absde(*command, status=1).stderr
    assert "no workers yet" in message and "dask worker" in message
