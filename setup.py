"""The pip build. It runs CMake for the messages where ROS 2's build tools are at hand."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent
AMENT = importlib.util.find_spec("ament_package")
WITH_MESSAGES = AMENT is not None and sys.platform == "linux"


class BinaryDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return WITH_MESSAGES


class BuildWithMessages(build_py):
    def run(self) -> None:
        scratch = Path(self.get_finalized_command("build").build_temp).resolve()
        stage = scratch / "stage"
        # CMake's cache would name the build environment of an earlier run, which is gone.
        for stale in (scratch, Path(self.build_lib, "cctmpc_ros")):
            shutil.rmtree(stale, ignore_errors=True)
        super().run()
        if WITH_MESSAGES:
            build_messages(scratch / "cmake", stage)
            shutil.copytree(
                stage / "python" / "cctmpc_ros",
                Path(self.build_lib, "cctmpc_ros"),
                ignore=lambda folder, _: (
                    ["__pycache__"] + ["__init__.py"] * folder.endswith("cctmpc_ros")
                ),
                dirs_exist_ok=True,
            )
        else:
            for folder in ("config", "msg", "resource"):
                shutil.copytree(ROOT / folder, stage / "share" / "cctmpc_ros" / folder)
            shutil.copy(ROOT / "package.xml", stage / "share" / "cctmpc_ros")
        files = [
            path for top in ("lib", "share") for path in (stage / top).rglob("*") if path.is_file()
        ]
        self.distribution.data_files = [(str(f.parent.relative_to(stage)), [str(f)]) for f in files]


def build_messages(build: Path, stage: Path) -> None:
    prefix = Path(AMENT.origin).parents[4]  # <prefix>/lib/pythonX.Y/site-packages/ament_package
    environment = os.environ | {"AMENT_PREFIX_PATH": str(prefix), "CMAKE_PREFIX_PATH": str(prefix)}
    options = {
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": stage,
        "Python3_EXECUTABLE": sys.executable,
        "PYTHON_INSTALL_DIR": "python",
        "BUILD_TESTING": "OFF",
        "CCTMPC_WHEEL": "ON",
    }
    definitions = [f"-D{name}={value}" for name, value in options.items()]
    for arguments in (
        ["-S", ROOT, "-B", build, "-G", "Ninja", "-Wno-dev", *definitions],
        ["--build", build],
        ["--install", build],
    ):
        subprocess.run(["cmake", *arguments], check=True, env=environment)


setup(cmdclass={"build_py": BuildWithMessages}, distclass=BinaryDistribution)
