"""Build a virtual environment with fusion_ros, its tools and ROS 2. A second run does nothing.

ROS 2 is the sourced one if there is one, else Jazzy's wheels where they fit, else left out.
"""

from __future__ import annotations

import argparse
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
VERSION = f"{sys.version_info.major}.{sys.version_info.minor}"
# Outside any virtual environment, whose own ROS 2 wheels would pass for a sourced ROS 2.
IN_VENV = sys.prefix != sys.base_prefix
BASE_PYTHON = f"{sys.base_prefix}/bin/python{VERSION}" if IN_VENV else sys.executable
JAZZY, KILTED, NO_ROS = "ROS 2 Jazzy from wheels", "ROS 2 Kilted from wheels", "no ROS 2"
SELDOM_IMPORTED = r"site-packages/(.*/tests?|cmake|mypyc?|pandas|pip|playwright|plotly|seaborn)/"
WHEELS = {JAZZY: HERE / "ros-wheels.txt", KILTED: HERE / "ros-wheels-kilted.txt"}


def run(*command: str | Path) -> None:
    """What it prints is shown only if it fails."""
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if done.returncode:
        sys.stderr.buffer.write(done.stdout)
        sys.exit(f"Set-up stopped, because this failed: {' '.join(map(str, command))}")


def ask(python: str | Path, code: str) -> str:
    """What `code` prints; nothing if it fails."""
    if not Path(python).exists():
        return ""
    return subprocess.run([python, "-c", code], capture_output=True, text=True).stdout.strip()


def wheels_fit() -> bool:
    libc, version = platform.libc_ver()
    return (
        (platform.system(), platform.machine(), libc) == ("Linux", "x86_64", "glibc")
        and tuple(map(int, version.split(".")[:2])) >= (2, 28)
        and platform.python_implementation() == "CPython"
        and sys.version_info[:2] <= (3, 14)
    )


def choose_ros() -> tuple[str, str]:
    """Which ROS 2 to use, and the Python that can."""
    for python in (BASE_PYTHON, "/usr/bin/python3"):
        if found := ask(python, "import rclpy.node; print(rclpy.__path__[0])"):
            return f"the sourced ROS 2 ({found})", python
    if os.environ.get("ROS_VERSION") == "2":
        sys.exit(
            f"A ROS 2 is sourced, but {BASE_PYTHON} can't import its rclpy. "
            "Name the Python that it was built for: make setup PYTHON=/path/to/python3"
        )
    return JAZZY if wheels_fit() else NO_ROS, BASE_PYTHON


def require_system_packages(ros: str) -> None:
    needs = [("Python's venv module", f"python{VERSION}-venv", find_spec("ensurepip"))]
    if ros in WHEELS:
        header = Path(sysconfig.get_path("include"), "Python.h")
        needs += [
            ("a C++ compiler", "g++", shutil.which(os.environ.get("CXX", "c++").split()[0])),
            ("Python's headers (Python.h)", f"python{VERSION}-dev", header.exists()),
        ]
    if missing := {what: package for what, package, found in needs if not found}:
        sys.exit(
            f"Set-up needs {' and '.join(missing)}. On Debian or Ubuntu:\n"
            f"    sudo apt-get install {' '.join(missing.values())}"
        )


def fingerprint() -> str:
    """A hash of all that an install copies or depends on."""
    digest = hashlib.sha256()
    for pattern in ("setup.*", "package.xml", "scripts/setup/*.*", "launch/*.py", "config/**/*.*"):
        for path in sorted(ROOT.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def install(python: Path, ros: str, floor: bool, demo: bool) -> None:
    wanted: list[str | Path] = ["--editable", ".[test]" if floor else ".[fast,test,dev]"]
    if floor:
        wanted += ["--constraint", HERE / "floor.txt"]
    if demo:
        wanted = ["--editable", "."]
    if ros == KILTED:  # only what its few tests need, to be quick
        wanted = ["--editable", ".", "hypothesis", "pyproj", "pytest"]
    if ros in WHEELS:
        wanted += ["--requirement", WHEELS[ros]]
    elif ros != NO_ROS and (numpy := ask(python, "import numpy; print(numpy.__version__)")):
        wanted.append(f"numpy=={numpy}")  # the one that its messages were compiled against
    run(python, "-m", "pip", "install", "--no-compile", "--disable-pip-version-check", *wanted)
    if ros in WHEELS:
        run(python, HERE / "interfaces.py", *(["tf2_msgs"] if demo or ros == KILTED else []))
    if not demo:  # as pip would have, but on all cores; a file for a later Python may fail
        folders = python.parents[1] / "lib", ROOT / "fusion_ros"
        command = [python, "-m", "compileall", "-qq", "-j0", "-x", SELDOM_IMPORTED, *folders]
        subprocess.run(command, capture_output=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--floor", action="store_true", help="the oldest numpy, and no numba")
    parser.add_argument("--demo", action="store_true", help="only what the demo needs, for now")
    parser.add_argument("--kilted", action="store_true", help="Kilted's wheels for Jazzy's")
    args = parser.parse_args()
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit(f"fusion_ros needs Python 3.10 or later, not {VERSION}: make setup PYTHON=...")
    # The wheels' start-up hook marks a process tree as done; another environment needs its own.
    os.environ.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)

    folder = args.folder.resolve()
    python, made_for, contents = folder / "bin/python", folder / "made-for", folder / "contents"
    ros, base_python = choose_ros()
    if args.kilted:
        if ros != JAZZY:
            sys.exit(f"Kilted's wheels go only where Jazzy's would. This machine has {ros}.")
        ros = KILTED
    purpose = f"{folder}\n{ros}\n"
    outdated = made_for.exists() and made_for.read_text() != purpose
    wanted = fingerprint() + " for the demo" * args.demo
    if not outdated and contents.exists() and contents.read_text() in (fingerprint(), wanted):
        return

    require_system_packages(ros)
    print(f"Setting up {args.folder} with {ros}. This takes a minute or two.", flush=True)
    if ros == NO_ROS:
        print("No ROS 2 wheel fits this machine: `fusion-ros` will work, the nodes will not.")
    if outdated or not python.exists():
        visible = [] if ros in (*WHEELS, NO_ROS) else ["--system-site-packages"]
        run(base_python, "-m", "venv", *visible, *(["--clear"] if outdated else []), folder)
    made_for.write_text(purpose)
    install(python, ros, args.floor, args.demo)
    contents.write_text(wanted)


if __name__ == "__main__":
    main()
