"""Imports run one way, through the layers and among files. Only the last layer imports ROS."""

import ast
import graphlib
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import fusion_ros

SOURCE = Path(fusion_ros.__file__).parent
MANIFEST = Path(__file__).parents[2] / "package.xml"
LAYERS = [
    "core", "geometry", "kalman", "estimators", "filter", "sensors", "settings", "fusion",
    "logs", "simulation", "commands", "nodes",
]  # fmt: skip
ROS = re.compile(
    r"rclpy|rcl_interfaces|builtin_interfaces|\w+_(msgs|srvs)|tf2_\w+|launch(_ros)?|ament_\w+"
    r"|rosidl_\w+|robot_localization"
)
ROSDEP_KEYS = {"tf2_ros": "tf2_ros_py"}
OPTIONAL = {"robot_localization", "geographic_msgs", "numba", "pygeomag", "rosbags"}


def imports_in(path):
    """(where, dotted name) of every import in a file, those inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            where = f"{path.relative_to(SOURCE)}:{node.lineno}"
            assert not getattr(node, "level", 0), f"{where}: a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((where, (prefix + alias.name).split(".")) for alias in node.names)


def imports(layer):
    return [found for path in sorted((SOURCE / layer).rglob("*.py")) for found in imports_in(path)]


def files_imported():
    """Each file's imports, as files. A package's `__init__` counts if a name comes out of it."""
    files = {}
    for path in sorted(SOURCE.rglob("*.py")):
        name = path.relative_to(SOURCE.parent).with_suffix("").parts
        files[name[:-1] if path.stem == "__init__" else name] = path
    graph = {}
    for path in files.values():
        ours = [tuple(name) for _, name in imports_in(path) if name[0] == "fusion_ros"]
        graph[path] = {files.get(name) or files[name[:-1]] for name in ours}
    return graph


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in SOURCE.glob("*/*.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_no_later_one(layer):
    allowed = [[name] for name in LAYERS[: LAYERS.index(layer) + 1]]
    ours = [(where, name) for where, name in imports(layer) if name[0] == "fusion_ros"]
    assert [where for where, name in ours if name[1:2] not in allowed] == []


def test_no_files_import_each_other_in_a_circle():
    try:
        graphlib.TopologicalSorter(files_imported()).prepare()
    except graphlib.CycleError as error:
        circle = [str(path.relative_to(SOURCE)) for path in reversed(error.args[1])]
        pytest.fail(" imports ".join(circle), pytrace=False)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_only_the_nodes_import_ros(layer):
    assert [where for where, name in imports(layer) if ROS.fullmatch(name[0])] == []


def test_the_manifest_names_all_that_the_nodes_import():
    declared = {element.text for element in ElementTree.parse(MANIFEST).iter("exec_depend")}
    imported = {name[0] for _, name in imports("nodes")}
    needed = imported - OPTIONAL - {"fusion_ros"} - sys.stdlib_module_names
    keys = {ROSDEP_KEYS.get(n, n) if ROS.fullmatch(n) else f"python3-{n}" for n in needed}
    assert keys - declared == set()
