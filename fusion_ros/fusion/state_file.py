"""`state_file`: what was learned, kept from one start to the next."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from fusion_ros.core.atomic import atomic_output
from fusion_ros.core.errors import FusionError
from fusion_ros.filter.memory import Learned, Memory
from fusion_ros.settings import Settings, changed_values

VERSION = 1
MAX_BYTES = 2**20
LARGEST = 1e7
VEHICLE = "vehicle"  # the states that wheels and constraints share; they hold for one `imu`
# The settings that a sensor's learned errors do not depend on.
INDIFFERENT = ("enabled", "topic", "type", "use", "fallback_", "gyro_noise", "accel_noise")


class Pose(NamedTuple):
    """Of base_link in `map`."""

    datum: list[float]  # empty if there is none
    position: list[float]
    std: list[float]
    yaw: float
    yaw_std: float


class StateFile:
    def __init__(self, settings: Settings, warn: Callable[[str], None]) -> None:
        self._path, self._warn = Path(settings.state_file).expanduser(), warn
        self._identities = _identities(settings)
        self._sensors: dict[str, Any] = {}  # as read, with those that this robot lacks
        self._is_ours = True
        self.memory: dict[str, Learned] = {}
        self.pose: Pose | None = None
        try:
            self._read()
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (
            OSError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            RecursionError,
        ) as error:
            cause = getattr(error, "strerror", None) or "it is cut short, or is no state file"
            self._leave_alone(f"can't be read: {cause}")

    def _read(self) -> None:
        if self._path.exists() and not self._path.is_file():
            raise OSError(0, "it is not a file")
        with self._path.open("rb") as file:
            stored = json.loads(file.read(MAX_BYTES))
        if stored["version"] > VERSION:
            self._leave_alone(f"is of format version {stored['version']}, from a later release")
            return
        memory, unfit = {}, []
        for name, sensor in stored["sensors"].items():
            if self._identities.get(name) != {key: sensor[key] for key in ("type", "settings")}:
                unfit.append(name[:40])
                continue
            for key, it in sensor["states"].items():
                memory[f"{name}.{key}"] = Learned(_numbers(it["values"]), _numbers(it["stds"]))
        if pose := stored.get("pose"):
            datum = _numbers(pose["datum"], 3) if pose["datum"] else []
            if datum and not (abs(datum[0]) <= 90.0 and abs(datum[1]) <= 180.0):
                raise ValueError
            position, std = (_numbers(pose[key], 3) for key in ("position", "std"))
            self.pose = Pose(datum, position, std, *_numbers([pose["yaw"], pose["yaw_std"]]))
        self.memory, self._sensors = memory, stored["sensors"]
        if unfit := [name for name in unfit if name != VEHICLE]:
            self._warn(
                f"`state_file` {self._path} is from other sensors, or other settings, for "
                f"{', '.join(unfit[:8])}. What does not fit is learned afresh."
            )

    def _leave_alone(self, cause: str) -> None:
        self._is_ours = False
        self._warn(
            f"`state_file` {self._path} {cause}. All is learned afresh, and the file is left as it "
            "is, so nothing is saved. Remove it, or name another."
        )

    def write(self, memory: Memory, pose: Pose | None) -> None:
        """What was not learned this time stays as it was."""
        if not self._is_ours:
            return
        for key, learned in memory.items():
            name, _, block = key.partition(".")
            identity, old = self._identities.get(name), self._sensors.get(name, {})
            if identity and all(abs(it) < LARGEST for it in (*learned.values, *learned.stds)):
                states = old["states"] if identity.items() <= old.items() else {}
                self._sensors[name] = identity | {"states": states | {block: learned._asdict()}}
        self.pose = pose or self.pose
        stored = {"version": VERSION, "sensors": self._sensors}
        stored["pose"] = self.pose and self.pose._asdict()
        try:
            with atomic_output(self._path) as scratch:
                scratch.write_text(json.dumps(stored, indent=1) + "\n", "utf-8")
        except FusionError as error:
            self._warn(f"What was learned is not saved: {error} Name another `state_file`.")


def _identities(settings: Settings) -> dict[str, dict[str, Any]]:
    """By name, what a sensor must still be for its errors to be the same; as JSON gives it back."""
    changed, found = json.loads(json.dumps(changed_values(settings))), {}
    for it in settings.instances:
        own = {k.partition(".")[2]: v for k, v in changed.items() if k.startswith(f"{it.name}.")}
        kept = {key: value for key, value in own.items() if not key.startswith(INDIFFERENT)}
        found[it.name] = {"type": it.type_name, "settings": kept}
    return found | {VEHICLE: found["imu"]}


def _numbers(values: Any, size: int | None = None) -> list[float]:
    numbers = [float(it) if abs(it) < LARGEST else math.nan for it in values]
    if any(map(math.isnan, numbers)) or size not in (None, len(numbers)):
        raise ValueError
    return numbers
