"""The threads of a run in a container on a large host, which mock_system.c plays."""
import os
import resource
from pathlib import Path

import pytest
from conftest import mss, unsanitized
from runs import KS, SWEEP, mocked, refusal, write

pytestmark = unsanitized

TWO_CPUS = ("0::/", {"cpu.max": "200000 100000"})


@pytest.fixture(autouse=True)
def no_thread_count(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


def container(groups, files):
    write("root/proc/self/cgroup", groups + "\n")
    for name, text in files.items():
        write(f"root/sys/fs/cgroup/{name}", text + "\n")
    return mocked(cpus=64, root=os.path.abspath("root"), team="team")


def threads(*arguments, **options):
    mss(*arguments, "--force", **options)
    return int(Path("team").read_text())


def old_style(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": str(quota), f"{folder}/cpu.cfs_period_us": "50000"}


@pytest.mark.parametrize("groups, files, expected", [
    (*TWO_CPUS, 2),
    ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "25000 10000"}, 3),
    ("0::/a/b", {"a/b/cpu.max": "10000 100000", "a/cpu.max": "800000 100000"}, 1),
    ("3:cpuset:/x\n2:cpu,cpuacct:/a/b\n0::/", {
        **old_style("cpu,cpuacct/a/b", -1), **old_style("cpu,cpuacct/a", 200000),
        **old_style("cpu/x", 50000)}, 4),
    ("2:cpuacct,cpu:/docker/1f", old_style("cpu", 150000), 3)],
    ids=["v2", "v2 parent", "v2 fraction", "v1 parent", "v1 container"])
def test_the_threads_keep_to_a_cpu_quota(groups, files, expected):
    env = container(groups, files)
    assert threads(*KS, env=env) == expected
    assert threads(*SWEEP, env={**env, "OMP_NUM_THREADS": "32"}) == expected


@pytest.mark.parametrize("text", ["max 100000", "", "100000", "100000 0", "nan nan", "9e9 1"])
def test_without_a_sound_quota_the_environment_decides(text):
    env = container("nonsense\n0::/", {"cpu.max": text})
    assert threads(*KS, env={**env, "OMP_NUM_THREADS": "5"}) == 5


def test_the_config_overrides_a_quota():
    assert threads(*KS, "resources.threads=5", env=container(*TWO_CPUS)) == 5


@pytest.mark.parametrize("groups, name", [
    ("0::/a/b", "a/memory.max"), ("4:memory:/a/b", "memory/a/memory.limit_in_bytes")])
def test_a_memory_limit_is_found(groups, name):
    assert "the job's memory limit" in refusal("ks.ini", status=1,
                                               env=container(groups, {name: "1000000"}))


def test_an_address_limit_counts_only_the_threads_that_are_used():
    def within(megabytes):
        size = megabytes << 20
        return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_AS, (size, size))}
    assert threads(*KS, env=container(*TWO_CPUS), **within(2000)) == 2
    host = container("0::/", {"cpu.max": "max 100000"})
    assert threads(*KS, env=host, **within(500)) == 1
    assert threads(*KS, env=host, **within(2000)) > 2
    assert threads(*KS, env={**host, "OMP_NUM_THREADS": "3"}, **within(4000)) == 3
