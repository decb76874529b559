"""What every test shares: the recordings, the markers, the skips, and a DDS domain of our own."""

import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

# Set before numpy and rclpy load; the processes that tests start inherit them.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "Agg"
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
# Never the user's domain, where a robot may be listening. Past 101 DDS ports are ephemeral ones.
_domains = [d for d in map(str, range(20, 101)) if d != os.environ.get("ROS_DOMAIN_ID")]
os.environ["ROS_DOMAIN_ID"] = _domains[os.getpid() % len(_domains)]
# Humble asserts the type of every message field; this makes later releases do the same.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
# Containers often set this. Each of the many processes that tests start would then compile all
# that it imports, which can triple the time of its start.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.path.append(str(Path(__file__).parent))  # Humble's pytest has no `pythonpath`

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from fusion_ros.core.kernel import COMPILED  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


# rosdep has none of these. Their modules, by the names that pip takes.
FROM_PIP = {it: it for it in ("filterpy", "lz4", "mcap", "plotly", "pygeomag", "rosbags", "vqf")}
FROM_PIP["backports.zstd"] = "backports"


def skip_for_want_of_pip(report, path):
    """A failure that names a package which is indeed missing is a skip, except in CI."""
    if not report.failed or os.environ.get("CI"):
        return
    errors = " ".join(re.findall(r"^E .*", report.longreprtext, re.MULTILINE))
    for package, module in FROM_PIP.items():
        is_named = f"No module named '{module}" in errors or f"pip install {package}" in errors
        if is_named and find_spec(module) is None:
            report.outcome, report.longrepr = "skipped", (path, 0, f"needs pip install {package}")


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    skip_for_want_of_pip((yield).get_result(), collector.nodeid)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    skip_for_want_of_pip((yield).get_result(), item.location[0])


def pytest_runtest_setup(item):
    if item.get_closest_marker("heavy") and not COMPILED:
        pytest.skip("too slow without numba")
    if item.get_closest_marker("live") and find_spec("rclpy") is None:
        if os.environ.get("CI"):
            pytest.fail("CI must run the live tests, but ROS 2 is missing: run `make setup`")
        pytest.skip("needs ROS 2")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, with `bags/` and `logs/` in it."""
    folder = os.environ.get("FUSION_ROS_DATA")
    if not folder:
        pytest.skip("FUSION_ROS_DATA does not name the folder of recordings")
    if not Path(folder).is_dir():
        pytest.fail(f"FUSION_ROS_DATA is {folder}, which is not a folder")
    return Path(folder).resolve()
