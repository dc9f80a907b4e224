"""The tarball, built and installed, and then used without its source tree."""
import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from conftest import NO_CHECK, ROOT, unsanitized

pytestmark = unsanitized

# The tarball is built anyway, so it is the cheap place to try another compiler.
CC = os.environ.get("MSS_TEST_CC", "cc")
# A user's compiler may have warnings that ours lack.
CFLAGS = "CFLAGS=-O0" + " -Werror" * ("MSS_TEST_CC" in os.environ)


def output_of(*command, status=0, **variables):
    # The make that runs the tests passes its own variables down.
    env = {name: value for name, value in os.environ.items()
           if not name.startswith(("MAKE", "MFLAGS", "BUILD", "PROGRAM", "PREFIX", "DESTDIR"))}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True,
                          env={**env, "CC": CC, **{k: str(v) for k, v in variables.items()}})
    assert done.returncode == status, done.stderr
    return done.stderr if status else done.stdout


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir())


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """A staged installation, moved into its place as a package manager would."""
    top = tmp_path_factory.mktemp("install")
    output_of("make", "-C", ROOT, "dist", f"TARBALL={top / 'mss.tar.gz'}")
    output_of("tar", "-xzf", top / "mss.tar.gz", "-C", top)
    (source,), place = top.glob("mss-*"), top / "my prefix"
    (top / "build.log").write_text(output_of(
        "make", "--no-print-directory", "-C", source, "mpi", "install", CFLAGS,
        f"PREFIX={place}", f"DESTDIR={top / 'stage'}"))
    source.rename(top / "elsewhere")
    (top / "stage" / place.relative_to("/")).rename(place)
    return place


def flags(prefix, *options):
    path = f"{prefix}/lib/pkgconfig:{os.environ.get('PKG_CONFIG_PATH', '')}"
    return shlex.split(output_of("pkg-config", *options, "mss", PKG_CONFIG_PATH=path))


def test_the_build_prints_one_short_line_for_each_step(prefix):
    *steps, last = (prefix.parent / "build.log").read_text().splitlines()
    assert all(re.fullmatch(r"compile src/\w+|link \S+( to shared.*)?", line) for line in steps)
    assert 10 < len(steps) == len(set(steps)) < 25 and last.startswith("install into ")


def test_a_failed_step_shows_all_that_it_said(tmp_path):
    fake = tmp_path / "apt-get"
    fake.write_text('#!/bin/sh\necho "first of $1"; echo "last of $1" >&2; test $1 = update\n')
    (tmp_path / "sudo").write_text('#!/bin/sh\nexec "$@"\n')
    for name in ("apt-get", "sudo"):
        (tmp_path / name).chmod(0o755)
    said, verbose = (output_of("make", "-C", ROOT, "deps", "EXTRA_PACKAGES=no-such-package", *flag,
                               status=2, PATH=f"{tmp_path}:{os.environ['PATH']}")
                     for flag in ([], ["V=1"]))
    assert "first of install\nlast of install" in said and "update" not in said
    assert "last of update" in verbose


@pytest.mark.parametrize("config", ["ks.ini", "lorenz_network.ini"])
def test_the_program_runs_its_configs(prefix, config):
    printed = output_of(prefix / "bin/mss", config, "time.horizon=20", "time.spinup=20", "--json",
                        NO_CHECK, MSS_CACHE=os.path.abspath("cache"))
    assert json.loads(printed)["converged"]


FROM_PYTHON = """
import mss
print(mss.__version__)
print(mss.run("lorenz.ini", {"time.horizon": 20, "verify.quick": False}).converged)
def halve(u, p, steps):
    xs = [p["a"] + (u[0] - p["a"]) / 2 ** (k + 1) for k in range(steps)]
    return xs[-1:], xs
print(mss.shadow(halve, [1.0], {"a": 2.0}, objectives="x", discrete=True).gradient("x", "a"))
"""


def test_pip_gives_the_program_the_package_and_the_configs(prefix, tmp_path):
    # So that it links the objects that are there, and compiles nothing again.
    (tmp_path / "reuse.mk").write_text("override BUILD := build\n")
    output_of(sys.executable, "-m", "pip", "install", "--no-build-isolation", "--no-deps",
              "--no-index", "--ignore-installed", "--prefix", "my env", prefix.parent / "elsewhere",
              MAKEFILES=tmp_path / "reuse.mk")
    (site,), (program,) = tmp_path.glob("**/*-packages"), tmp_path.glob("**/bin/mss")
    version = output_of(program, "--version").split()[1]
    assert program.read_bytes().startswith(b"\x7fELF") and (site / "mss/py.typed").exists()
    assert (site / f"mss_shadowing-{version}.dist-info").is_dir()
    alone = {"PYTHONPATH": site, "MSS": "", "MSS_LIBRARY": ""}
    said = output_of(sys.executable, "-c", FROM_PYTHON, **alone).split()
    assert said[:2] == [version, "True"] and float(said[2]) == pytest.approx(1, rel=1e-3)
    output_of(program.with_name("mss-report"), "lorenz.h5", **alone)
    assert output_of(program.with_name("mss-report"), "lorenz.png", "-o", "x.png", status=1,
                     **alone) == "mss-report: lorenz.png: not an HDF5 file\n"


def test_the_libraries_export_only_the_api(prefix):
    declared = set(re.findall(r"MSS_API [^(]*?(mss_\w+)\(", (prefix / "include/mss.h").read_text()))
    for option, library in (("--dynamic", "libmss.so"), ("--extern-only", "libmss.a")):
        symbols = output_of("nm", option, "--defined-only", prefix / "lib" / library)
        assert set(re.findall(r"^\w+ \w (\S+)$", symbols, re.MULTILINE)) == declared


@pytest.mark.parametrize("static", [False, True])
def test_the_library_example(prefix, static):
    libraries = flags(prefix, "--libs", *["--static"] * static)
    if static:
        libraries[libraries.index("-lmss")] = "-l:libmss.a"
    output_of(CC, "-Wall", "-Wextra", "-Werror", *flags(prefix, "--cflags"),
              ROOT / "docs/examples/library.c", *libraries)
    printed = output_of("./a.out", **{} if static else {"LD_LIBRARY_PATH": prefix / "lib"})
    assert float(re.match(r"d<z>/drho = (\S+) \+- ", printed)[1]) == pytest.approx(0.99, rel=0.05)
    assert os.listdir() == ["a.out"]


def test_the_plugin_example(prefix):
    output_of(CC, "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", *flags(prefix, "--cflags"),
              ROOT / "docs/examples/plugin.c", "-o", "plugin.so")
    assert "adjoint" in output_of(prefix / "bin/mss", "check", "lorenz.ini", "model.name=",
                                  "model.plugin=plugin.so")


def test_uninstall_removes_all_and_only_what_was_installed(prefix, tmp_path):
    copy = shutil.copytree(prefix, tmp_path / "usr", symlinks=True)
    assert "share/man/man1/mss.1" in files_in(copy)
    (copy / "bin/other").touch()
    output_of("make", "-C", ROOT, "uninstall", f"DESTDIR={tmp_path}", "PREFIX=/usr")
    assert files_in(copy) == ["bin/other"]


def relink(prefix, folder, status=0):
    """With the GSL in this folder."""
    (folder / "gsl.pc").write_text(
        f"Name: gsl\nDescription:\nVersion: 2.7\nLibs: -L{folder} -lgsl\n")
    return output_of("make", "-C", prefix.parent / "elsewhere", folder / "mss", CFLAGS,
                     f"PROGRAM={folder}/mss", f"LDFLAGS=-Wl,-Map={folder}/map", status=status,
                     PKG_CONFIG_PATH=f"{folder}:{os.environ.get('PKG_CONFIG_PATH', '')}")


@pytest.mark.parametrize("with_archive", [False, True])
def test_the_link_takes_the_library_that_was_chosen(prefix, tmp_path, with_archive):
    for name in ["libgsl.so", *["libgsl.a"] * with_archive]:
        folder = output_of("pkg-config", "--variable=libdir", "gsl").strip()
        if not os.path.exists(f"{folder}/{name}"):
            pytest.skip(f"there is no {name}")
        os.symlink(f"{folder}/{name}", name)
    said = relink(prefix, tmp_path)
    static = with_archive and "libgsl" not in output_of("readelf", "-d", prefix / "bin/mss")
    assert set(re.findall(r"^LOAD (\S*/libgsl\.\w+)$", (tmp_path / "map").read_text(), re.M)) == {
        f"{tmp_path}/libgsl.{'a' if static else 'so'}"}
    assert ("to shared libraries: there is no" in said) != static


def test_a_failed_static_link_shows(prefix, tmp_path):
    if "libgsl" in output_of("readelf", "-d", prefix / "bin/mss"):
        pytest.skip("some archive is not installed")
    (tmp_path / "libgsl.a").write_text("!<arch>\n")
    said = relink(prefix, tmp_path, status=2)
    assert "undefined reference to `gsl_" in said and "STATIC=no" in said


def test_make_names_a_missing_package(tmp_path):
    said = output_of("make", "-C", ROOT, f"BUILD={tmp_path}", f"PROGRAM={tmp_path}/mss",
                     "HDF5_LIBS=", status=2)
    assert "missing: libhdf5-dev on Debian" in said and "make deps" in said
    assert "hdf5 on conda-forge" in said


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_a_build_without_nan_is_stopped(tmp_path, flag):
    said = output_of("make", "-C", ROOT, f"BUILD={tmp_path}", f"PROGRAM={tmp_path}/mss",
                     f"CFLAGS={flag}", status=2)
    assert "mss needs NaN and infinity" in said
