"""What a file's name says of it."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.survey import ODOMETER
from fusion_ros.logs.tables.joined import PARTS
from fusion_ros.logs.tables.vocabulary import DEVICES, words
from fusion_ros.sensors.registry import BUILT_IN, type_named_by
from fusion_ros.settings import Settings

OWN_ENDINGS = (".csv", ".csv.gz")
TEXT_FILE = re.compile(r"(?![.~])(.+)\.(csv|tsv|txt|log|dat|nmea|nma|pos)(\.gz)?", re.IGNORECASE)
OTHER_DATA = re.compile(r"(?![.~])(.+)\.(xlsx?|ods|gpx|kml|ubx|bin|ulg|mat|bag|db3|mcap)", re.I)
NO_DATA = re.compile(r"[.~].*|.*\.(md|pdf|ya?ml|html|png|jpe?g|py|sh)", re.IGNORECASE)
# How well a file fits a sensor; the least is the best.
TOTAL, WHOLE_NAME, A_WORD, BY_CONTENT = range(4)


def is_sensor(name: str, settings: Settings) -> bool:
    """Whether it names one in the settings, or one that its type gives."""
    type_name = type_named_by(name)
    is_logged = type_name and not (type_name in BUILT_IN and BUILT_IN[type_name].by_hand)
    return name in dict(settings.added) or bool(is_logged)


def own_files(folder: Path, settings: Settings) -> dict[str, Path]:
    """The CSV files that bear a sensor's very name, by that name."""
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name, dot, ending = path.name.lower().partition(".")
        if dot + ending in OWN_ENDINGS and is_sensor(name, settings):
            if name in found:
                raise FusionError(f"{folder} has {found[name].name} and {path.name}. Keep one.")
            found[name] = path
    return found


def stem_of(path: Path) -> str:
    match = TEXT_FILE.fullmatch(path.name) or OTHER_DATA.fullmatch(path.name)
    return match[1] if match else path.stem


def named_in(path: Path, settings: Settings) -> dict[str, int]:
    """The sensors, and parts of an IMU, that a file's name speaks of, with how well it fits."""
    stem, found = stem_of(path), dict[str, int]()
    if is_sensor(stem.lower(), settings):
        return {stem.lower(): WHOLE_NAME}
    own = words(stem)
    own += map("".join, list(itertools.pairwise(own)))
    for role, pattern in DEVICES.items():
        if whole := re.fullmatch(rf"(?:{pattern})([2-9])?", stem.lower()):
            found[role + (whole[1] or "")] = WHOLE_NAME
        elif role != "external" and any(re.fullmatch(pattern, word) for word in own):
            found[role] = A_WORD
    if "accel" in found and "total" in own:  # beside this, the other lacks gravity
        found["accel"] = TOTAL
    if re.search(ODOMETER, stem, re.IGNORECASE):
        found.pop("wheel", None)
    return {role: it for role, it in found.items() if role in PARTS or is_sensor(role, settings)}
