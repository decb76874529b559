"""Telling of the columns and files that are not read: in a warning if they seem to matter."""

from __future__ import annotations

import itertools
from pathlib import Path

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.tables.columns import listed
from fusion_ros.logs.tables.file_names import (
    NO_DATA,
    OTHER_DATA,
    TEXT_FILE,
    named_in,
    own_files,
    stem_of,
)
from fusion_ros.logs.tables.joined import PARTS
from fusion_ros.logs.tables.reader import cause_of
from fusion_ros.logs.tables.roles import Roles
from fusion_ros.logs.tables.source import Teller
from fusion_ros.logs.tables.vocabulary import DERIVED, spellings

_IMU_COLUMNS = 6
_MOST_BELOW = 10_000  # files; a camera's folder may hold far more


def tell_of_columns(roles: Roles, tell: Teller) -> None:
    """In a file with our own names, another name is likely a slip. An export has many."""
    for path, sources in list(roles.reader.used.items()):
        if not (sources and (unused := roles.reader.unused(sources[0].table))):
            continue
        text = f"{path.name}: these columns are not used: {listed(unused)}."
        for name in ("mag", "gnss") if sources[0] in roles.plain else ():
            if name not in roles.sources and roles.guest(path, name):
                text += f" To read its `{name}`, set `csv.files.{name}` to {path.name}."
        may_hide_imu = roles.is_one_file and not (sources[0].is_imu or sources[0].fields)
        axes = [it for it in unused if spellings(it)[0].name.endswith(tuple("xyz0123456789"))]
        if may_hide_imu and len(axes) >= _IMU_COLUMNS:
            tell.warn(f"{text} If an IMU's are among them, name them with `csv.columns`.")
        else:
            is_ours = sources[0].has_own_names and "t" in sources[0].table.header
            (tell.warn if is_ours or sources[0] in roles.plain else tell.note)(text)
    for key in roles.reader.idle_mappings():
        tell.warn(f"`csv.columns.{key}` is not used: no file that is read has such a column.")


def tell_of_files(roles: Roles, tell: Teller) -> None:
    harmless = []
    for path in roles.others:
        if path in roles.files or stem_of(path) == "truth" or NO_DATA.fullmatch(path.name):
            continue
        is_data = TEXT_FILE.fullmatch(path.name) or OTHER_DATA.fullmatch(path.name)
        if is_data and (cause := _why_it_matters(roles, path)):
            tell.warn(f"{path.name} is passed over: {cause}")
        else:
            harmless.append(path.name)
    if harmless:
        tell.note(f"These files are not read: {listed(harmless, 100)}.")
    if not roles.is_one_file:
        _tell_of_folders(roles, tell)
    own = own_files(roles.path.parent, roles.settings).values() if roles.is_one_file else ()
    if roles.path in own and (beside := [it.name for it in own if it not in roles.files]):
        tell.warn(f"Only {roles.path.name} is read. For {listed(beside)} too, name the folder.")


def _tell_of_folders(roles: Roles, tell: Teller) -> None:
    """EuRoC keeps each sensor in a folder of its own, and people keep each run in one."""
    below = (it for pattern in ("*/*", "*/*/*") for it in roles.path.glob(pattern))
    found: dict[str, str] = {}
    for path in sorted(itertools.islice(below, _MOST_BELOW)):
        name = path.relative_to(roles.path).as_posix()
        is_table = TEXT_FILE.fullmatch(path.name) and not DERIVED.search(name)
        if is_table and path not in roles.files and "/." not in f"/{name}":
            for role in named_in(Path(name.replace("/", " ")), roles.settings):
                if ("imu" if role in PARTS else role) not in roles.sources:
                    found.setdefault(role, name)
    for role, name in found.items():
        tell.warn(
            f"{name} is passed over, as it is in another folder. If it is of this run, set"
            f" `csv.files.{role}` to {name}."
        )


def _why_it_matters(roles: Roles, path: Path) -> str:
    """Empty for what is no sensor's, and for another file of a sensor that needs no other."""
    named = named_in(path, roles.settings)
    if not TEXT_FILE.fullmatch(path.name):
        is_input = named and not DERIVED.search(stem_of(path))
        return "it is not a table of text. Save it as CSV or NMEA." if is_input else ""
    if not roles.may_be_a_sensors(path):
        return "it holds a filter's estimates." * roles.is_one_file
    if named and named.keys() <= PARTS.keys():
        imu = roles.sources.get("imu")
        is_whole = imu and (len(imu.parts) > 1 or "ax" in getattr(imu, "columns", ()))
        return "" if is_whole else roles.flaws.get(path, "an IMU needs its gyro's file too.")
    sensors = [name for name in named if name not in PARTS]
    causes = [roles.flaws.get(path, "")]
    for name in sensors or ["imu", "gnss", "wheel"]:
        try:
            roles.reader.source(path, roles.sensor(name))
        except FusionError as error:
            causes += [cause_of(error, path)] * bool(sensors or not roles.sources)
            continue
        if name in roles.asked:
            return ""
        is_tied = name not in roles.sources and causes[0]
        return is_tied or f"to read it, set `csv.files.{_free(roles, name)}` to {path.name}."
    return "" if sensors and sensors[0] in roles.sources else next(filter(None, causes), "")


def _free(roles: Roles, name: str) -> str:
    numbered = (f"{roles.sensor(name).type_name}{n}" for n in itertools.count(2))
    return next(it for it in itertools.chain([name], numbered) if it not in roles.sources)
