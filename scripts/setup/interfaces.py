"""Build the ROS interfaces that have no wheel, into the virtual environment that runs this.

Each type has the name and fields of the original, and so talks to it over DDS. The arguments
name the packages to build; with none, all are built.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

PREFIX = Path(sys.prefix)

GPS_FIX_NUMBERS = """latitude longitude altitude track speed climb pitch roll dip time
    gdop pdop hdop vdop tdop err err_horz err_vert err_track err_speed err_climb err_time
    err_pitch err_roll err_dip"""

# In the order of building.
PACKAGES = {
    "tf2_msgs": {"msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms"},
    "geographic_msgs": {
        "msg/GeoPoint.msg": "float64 latitude\nfloat64 longitude\nfloat64 altitude",
        "msg/GeoPose.msg": "GeoPoint position\ngeometry_msgs/Quaternion orientation",
    },
    "robot_localization": {
        "srv/FromLL.srv": "geographic_msgs/GeoPoint ll_point\n---\ngeometry_msgs/Point map_point",
        "srv/ToLL.srv": "geometry_msgs/Point map_point\n---\ngeographic_msgs/GeoPoint ll_point",
        "srv/SetDatum.srv": "geographic_msgs/GeoPose geo_pose\n---",
        "srv/FromLLArray.srv": "geographic_msgs/GeoPoint[] ll_points\n---\n"
        "geometry_msgs/Point[] map_points",
        "srv/SetPose.srv": "geometry_msgs/PoseWithCovarianceStamped pose\n---",
        "srv/ToggleFilterProcessing.srv": "bool on\n---\nbool status",
    },
    "gps_msgs": {
        "msg/GPSStatus.msg": "std_msgs/Header header\nuint16 satellites_used\n"
        "int32[] satellite_used_prn\nuint16 satellites_visible\n"
        + "".join(f"int32[] satellite_visible_{it}\n" for it in ("prn", "z", "azimuth", "snr"))
        + "int16 status\nuint16 motion_source\nuint16 orientation_source\nuint16 position_source",
        "msg/GPSFix.msg": "std_msgs/Header header\nGPSStatus status\n"
        + "".join(f"float64 {name}\n" for name in GPS_FIX_NUMBERS.split())
        + "float64[9] position_covariance\nuint8 position_covariance_type",
    },
}

MANIFEST = """<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>The types of {name} that fusion_ros uses.</description>
  <maintainer email="maintainers@fusion-ros.example">The fusion_ros project</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""

CMAKE_LISTS = """cmake_minimum_required(VERSION 3.20)
project({name})
foreach(package ament_cmake rosidl_default_generators {dependencies})
  find_package(${{package}} REQUIRED)
endforeach()
rosidl_generate_interfaces({name} {files} DEPENDENCIES {dependencies})
ament_package()
"""


def mend_include_paths() -> None:
    """The wheels name the header folders of the machine that built them."""
    for path in PREFIX.glob("share/*/cmake/export_*__rosidl_generator_pyExport.cmake"):
        text = re.sub(r'/opt/python/[^;"]*numpy[^;"]*', np.get_include(), path.read_text())
        path.write_text(re.sub(r'/opt/python/[^;"]*', sysconfig.get_path("include"), text))


def write_package(folder: Path, name: str, files: dict[str, str]) -> None:
    dependencies = sorted(set(re.findall(r"(\w+)/", " ".join(files.values()))))
    cmake_lists = CMAKE_LISTS.format(
        name=name, files=" ".join(files), dependencies=" ".join(dependencies)
    )
    build_files = {"package.xml": MANIFEST.format(name=name), "CMakeLists.txt": cmake_lists}
    for relative, text in (files | build_files).items():
        (folder / relative).parent.mkdir(exist_ok=True)
        (folder / relative).write_text(text + "\n")


def build(folder: Path) -> None:
    environment = os.environ | {
        "AMENT_PREFIX_PATH": str(PREFIX),
        "CMAKE_PREFIX_PATH": str(PREFIX),
        "PATH": f"{PREFIX / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }
    configure = [
        *("-S", ".", "-B", "build", "-DBUILD_TESTING=OFF"),
        f"-DCMAKE_INSTALL_PREFIX={PREFIX}",
        f"-DPython3_EXECUTABLE={sys.executable}",
    ]
    install = ["--build", "build", "--target", "install", "--parallel", str(os.cpu_count())]
    for arguments in (configure, install):
        subprocess.run(
            ["cmake", *arguments], cwd=folder, env=environment, check=True, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        )  # fmt: skip


def is_installed(name: str, files: dict[str, str]) -> bool:
    share = PREFIX / "share" / name
    return (share / "package.xml").exists() and all((share / file).exists() for file in files)


def main() -> None:
    mend_include_paths()
    for name, files in PACKAGES.items():
        if is_installed(name, files) or name not in (sys.argv[1:] or PACKAGES):
            continue
        print(f"Building {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            write_package(Path(folder), name, files)
            try:
                build(Path(folder))
            except subprocess.CalledProcessError as error:
                sys.exit(f"{error.stdout}\nCMake could not build {name}; its output is above.")


if __name__ == "__main__":
    main()
