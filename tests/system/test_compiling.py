"""A run that is stopped or killed while it compiles, and a cache that cannot hold code."""
import os
import select
import signal
import subprocess
from pathlib import Path

import pytest
from conftest import PROGRAM

# Like a real one, it leaves the work to a child. Both hold the pipe open as long as they live.
ENDLESS_COMPILER = "#!/bin/sh\nexec 9>alive\nsleep 60 &\necho started >&9\nwait\n"


def write_config():
    Path("a.ini").write_text("[parameters]\na = 1\n[equations]\nx' = a - x\n")


@pytest.mark.parametrize("how, says", [
    (signal.SIGTERM, "on request"), (signal.SIGUSR1, "on request"), (signal.SIGINT, "on request"),
    (signal.SIGKILL, None), (None, "at the wall time")])
def test_the_compiler_ends_with_the_run(how, says):
    write_config()
    Path("cc").write_text(ENDLESS_COMPILER)
    Path("cc").chmod(0o700)
    os.mkfifo("alive")
    job = subprocess.Popen(
        [PROGRAM, "a.ini", f"output.wall_time={'none' if how else 0.01}"], text=True,
        stderr=subprocess.PIPE, start_new_session=True,
        env={**os.environ, "MSS_CC": "./cc", "MSS_CACHE": str(Path("cache").resolve())})
    with open("alive") as alive:
        assert alive.readline() == "started\n"
        if how:
            os.killpg(job.pid, how)  # as a terminal does
        messages = job.communicate(timeout=30)[1]
        assert select.select([alive], [], [], 30)[0] and alive.read() == ""
    if says:
        assert job.returncode == 3 and f"stopped {says} while compiling" in messages
        assert os.listdir("cache") == []


def test_a_cache_on_a_noexec_mount_is_named():
    write_config()
    Path("cache").mkdir()
    mounted = ["unshare", "-rm", "sh", "-c",
               'mount -t tmpfs -o noexec,mode=700 none cache && "$@"', "sh"]
    if subprocess.run([*mounted, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no private mounts")
    done = subprocess.run([*mounted, PROGRAM, "a.ini"], capture_output=True, text=True,
                          env={**os.environ, "MSS_CACHE": "cache"})
    assert done.returncode == 1
    assert "mounted noexec" in done.stderr and "set MSS_CACHE" in done.stderr
