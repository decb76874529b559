import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

MANIFEST = ElementTree.parse(Path(__file__).with_name("package.xml"))
NODES = ("complementary", "ekf", "eskf", "ukf", "imu_filter", "player")
# pip puts the program itself in bin/, where colcon needs a launcher.
IS_WHEEL = not {"bdist_wheel", "editable_wheel"}.isdisjoint(sys.argv)


def shared(folder, pattern):
    """Install the matching files where `ros2 launch` looks for them."""
    return f"share/fusion_ros/{folder}", sorted(map(str, Path(folder).glob(pattern)))


setup(
    name="fusion_ros",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    license=MANIFEST.findtext("license"),
    packages=find_packages(include=["fusion_ros", "fusion_ros.*"]),
    package_data={"": ["*.html", "*.css", "*.js"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/fusion_ros"]),
        ("share/fusion_ros", ["package.xml"]),
        shared("launch", "*.launch.py"),
        shared("config", "*.*"),
        shared("config/platforms", "*.yaml"),
        *([] if IS_WHEEL else [("bin", ["scripts/fusion-ros"])]),
    ],
    python_requires=">=3.10",
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "lz4",
        "matplotlib",
        "numpy>=1.21",
        "plotly",
        "pygeomag>=1.1",
        "pynmeagps>=1.1",
        "PyYAML",
        "rosbags",
        "scipy>=1.8",
        "tqdm",
        "transforms3d>=0.3.1",
    ],
    extras_require={
        "fast": ["numba"],
        "test": [
            "filterpy",
            "gpxpy",
            "hypothesis",
            "mcap",
            "mcap-ros2-support",
            "playwright",
            "pyproj",
            "pytest",
            "pytest-xdist",
            "vqf",
        ],
        "dev": ["evo", "colcon-core", "colcon-ros", "mypy", "ruff", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            "fusion-ros = fusion_ros.commands.cli:main",
            *(f"{name}_node = fusion_ros.nodes.{name}_node:main" for name in NODES),
        ]
    },
    zip_safe=False,
)
