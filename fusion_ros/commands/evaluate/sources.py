"""Trajectories from CSV files, TUM files and topics."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from fusion_ros.commands.evaluate.poses import Poses, known
from fusion_ros.commands.options import warn
from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.text import as_text
from fusion_ros.fusion.mounting import Mount, Mounting
from fusion_ros.logs import Log
from fusion_ros.logs.recording import Recording
from fusion_ros.logs.tables.lines import MAX_LINE_CHARACTERS
from fusion_ros.logs.tables.reader import plain_source
from fusion_ros.logs.tables.stamps import MAX_STAMP_S
from fusion_ros.sensors.external import POSE_PLACES
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings

_TUM_ENDINGS = (".tum", ".txt")
_CSV_ENDINGS = (".csv", ".csv.gz", ".tsv")
_TUM_LINE = "a TUM line is eight numbers between spaces, with decimal points: t x y z qx qy qz qw"
_COLUMNS = {
    "lla": ["lat", "lon", "alt"],
    "position": ["x", "y", "z"],
    "quaternion": ["qw", "qx", "qy", "qz"],
    "std": ["std_e", "std_n", "std_u"],
}
_FARTHEST_M = 1e8
_MOST_DEGREES = (90.0, 360.0)


def is_trajectory_file(path: Path) -> bool:
    return path.name.lower().endswith(_TUM_ENDINGS + _CSV_ENDINGS)


def read_file(path: Path) -> Poses:
    if path.name.lower().endswith(_TUM_ENDINGS):
        return _read_tum(path)
    if path.name.lower().endswith(_CSV_ENDINGS):
        return _read_csv(path)
    raise FusionError(
        f"{path}: a trajectory is a .csv, or a TUM file (.tum or .txt). For a bag, name a topic."
    )


def holds_poses(path: Path) -> bool:
    try:
        return bool(read_file(path))
    except FusionError:
        return False


def read_topic(
    recording: Recording, name: str, settings: Settings, users: Sequence[Instance] = ()
) -> tuple[Poses, Mount]:
    """A topic of fixes, of Odometry or of poses; and where on the robot its frame lies.

    It is read as the first of its `users` that gives a place, or else as any sensor that does.
    """
    sensors = [*users, *recording.sensors.values()]
    sensors = [it for it in sensors if it.type.geodetic or {*POSE_PLACES} <= {*it.type.places}]
    fitting = [t for t in recording.available if any(it.kind in t.kinds for it in sensors)]
    topic = next((t for t in fitting if t.name.lstrip("/") == name.lstrip("/")), None)
    if topic is None:
        others = ", ".join(t.name for t in fitting) or "none"
        raise FusionError(
            f"{recording.path} has no NavSatFix, Odometry or pose on {name}. It has: {others}."
        )
    sensor = next(it for it in sensors if it.kind in topic.kinds)
    kind = sensor.kind
    parts, mounting = [], Mounting(settings)
    for item in Log(recording, {kind: topic.name}, settings):
        if isinstance(item, s.Samples):
            parts.append(item)
        else:
            mounting.add(item)
    if not parts:
        raise FusionError(f"{topic.name} has no valid message.")
    samples = s.Samples.concatenate(parts)
    rows = samples.rows
    blocks = {"std": rows[:, s.STD : s.STD + 3]}
    blocks["quaternion"] = rows[:, s.QUATERNION : s.QUATERNION + 4]
    if not sensor.type.geodetic:
        blocks["position"] = rows[:, s.VECTOR : s.VECTOR + 3]
        return _checked(topic.name, samples.stamp_ns, blocks), mounting.of(kind)
    status, lla = rows[:, s.STATUS], rows[:, s.VECTOR : s.VECTOR + 3]
    takes_unknown = getattr(settings, sensor.name).accept_unknown_status
    valid = (status >= 0) | ((status == -2) & takes_unknown)
    valid &= (np.abs(lla[:, :2]) <= _MOST_DEGREES).all(axis=1)
    if len(np.unique(samples.stamp_ns[valid])) < 2:
        raise FusionError(
            f"{topic.name} has fewer than two valid fixes with stamps of their own. "
            "`fusion-ros inspect` says why."
        )
    blocks["lla"] = np.where(valid[:, None], lla, np.nan)
    return _checked(topic.name, samples.stamp_ns, blocks), Mount(mounting.of(kind).position)


def _read_csv(path: Path) -> Poses:
    table = plain_source(path, [*itertools.chain(*_COLUMNS.values()), "status"], warn)
    found = [name for name in table.columns if name != "t"]
    present = set()
    for block in ("lla", "position", "quaternion"):
        needed = _COLUMNS[block][: 4 if block == "quaternion" else 2]  # height may be left out
        missing = [name for name in needed if name not in found]
        if 0 < len(missing) < len(needed):
            raise FusionError(f"{path} lacks {missing[0]}: {', '.join(needed)} go together.")
        present |= set() if missing else {block}
    if not present:
        raise FusionError(f"{path} needs the columns lat, lon; or x, y; or qw, qx, qy, qz.")
    if present == {"quaternion"} and len(table.table.header) > len(table.columns):
        warn(f"{path} has no lat, lon or x, y, so only attitude is scored.")
    batches = list(table.batches())
    if not batches:
        raise FusionError(f"{path} has no rows.")
    stamp_ns = np.concatenate([batch.stamp_ns for batch in batches])
    columns = {name: np.concatenate([b.columns[name] for b in batches]) for name in found}
    absent = np.full(len(stamp_ns), np.nan)
    blocks = {
        block: np.column_stack([columns.get(name, absent) for name in names])
        for block, names in _COLUMNS.items()
    }
    blocks["lla"][columns.get("status", absent) == -1] = np.nan
    return _checked(str(path), stamp_ns, blocks)


def _read_tum(path: Path) -> Poses:
    stamps, rows = [], []
    for number, cells in _tum_lines(path):
        try:
            seconds, x, y, z, qx, qy, qz, qw = map(float, cells)
        except ValueError:
            raise FusionError(f"{path}, line {number}: {_TUM_LINE}.") from None
        if not abs(seconds) < MAX_STAMP_S:
            raise FusionError(f"{path}, line {number}: t must be a time in seconds.")
        stamps.append(round(Decimal(cells[0]).scaleb(9)))
        rows.append((x, y, z, qw, qx, qy, qz))
    table = np.reshape(rows, (-1, 7))
    blocks = {"position": table[:, :3], "quaternion": table[:, 3:]}
    return _checked(str(path), np.array(stamps, np.int64), blocks)


def _tum_lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    try:
        with path.open("rb") as file:
            text = as_text(file)
            for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), 1):
                if cells := line.partition("#")[0].strip("\ufeff\x1a\0").split():
                    yield number, cells
    except (OSError, UnicodeError) as error:
        raise FusionError(f"can't read {path}: {getattr(error, 'strerror', error)}.") from None


def _checked(name: str, stamp_ns: IntArray, blocks: dict[str, Array]) -> Poses:
    if "lla" in blocks and np.any(np.abs(blocks["lla"][:, :2]) > _MOST_DEGREES):
        raise FusionError(f"{name}: lat and lon must be in degrees, with lat within ±90.")
    blocks = {key: np.where(np.abs(v) < _FARTHEST_M, v, np.nan) for key, v in blocks.items()}
    size = np.linalg.norm(blocks["quaternion"], axis=1)
    if np.any((size > 0.0) & (np.abs(size - 1.0) > 0.05)):
        raise FusionError(f"{name}: qw, qx, qy, qz are not a quaternion of length 1.")
    if "std" in blocks:
        blocks["position_cov"] = np.where(np.eye(3), blocks["std"][:, None, :] ** 2, 0.0)
    poses = Poses.of(stamp_ns, **blocks)
    poses.lla[~poses.lla[:, :2].any(axis=1)] = np.nan  # (0°, 0°) is a receiver with no fix
    if 2 * len(poses) < len(stamp_ns):
        warn(f"{name}: most rows repeat an earlier time, and are left out. Was `t` rounded?")
    poses = poses[known(poses.lla[:, :2]) | known(poses.position[:, :2]) | known(poses.quaternion)]
    if len(poses) < 2:
        raise FusionError(
            f"{name} has fewer than two usable poses. Each needs a time of its own, and lat and "
            "lon, or x and y, or qw, qx, qy and qz."
        )
    return poses
