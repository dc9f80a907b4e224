"""Has pip build the C core with the Makefile, and install it with the Python package."""
import os
import re
import shutil
import subprocess
import tempfile
from importlib import metadata, util
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.install import install


def version() -> str:
    return re.findall(r'MSS_VERSION "(.*)"', Path("include/mss.h").read_text())[0]


def requirements() -> list[str]:
    """Debian lists its h5py under another name, so that pip would fetch a second one."""
    unlisted = util.find_spec("h5py") and not any(metadata.distributions(name="h5py"))
    return ["matplotlib>=3.6", "numpy>=1.21"] + ["h5py>=3.5"] * (not unlisted)


def make_install(scratch: Path) -> Path:
    """Builds afresh, since the objects in build/ may be for another environment's libraries."""
    if not shutil.which("make"):
        raise SystemExit("missing: make. Install the package of that name")
    # -O3 comes last, since conda's compilers set CFLAGS with -O2.
    done = subprocess.run(["make", "install", f"BUILD={scratch}/build", f"PROGRAM={scratch}/mss",
                           f"PREFIX={scratch}/prefix", "DESTDIR=", "RPATH=yes",
                           f"CFLAGS={os.environ.get('CFLAGS', '')} -O3"])
    if done.returncode:
        raise SystemExit("make could not build mss, for the reason above")
    return scratch / "prefix"


class Install(install):
    """Fills the wheel. The library goes into the package, which alone loads it."""

    def run(self) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            prefix = make_install(Path(scratch))
            super().run()
            shutil.copytree(prefix / "bin", self.install_scripts, dirs_exist_ok=True)
            for folder in ("include", "share"):
                shutil.copytree(prefix / folder, Path(self.install_data, folder),
                                dirs_exist_ok=True)
            for library in prefix.glob("lib/libmss.so.*"):
                shutil.copy(library, Path(self.install_lib, "mss"))


class Compiled(Distribution):
    def has_ext_modules(self) -> bool:
        """Marks the wheel as one for this platform."""
        return True


setup(version=version(), install_requires=requirements(), distclass=Compiled,
      cmdclass={"install": Install})
