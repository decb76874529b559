"""Write docs/settings.md, or the file that is named, from the settings' definitions."""

from __future__ import annotations

import dataclasses
import math
import sys
from pathlib import Path

from fusion_ros.core.setting import Definition
from fusion_ros.sensors.registry import BUILT_IN
from fusion_ros.sensors.sensor import SensorSettings
from fusion_ros.settings import definitions, load_settings

PAGE = Path(__file__).resolve().parents[1] / "docs/settings.md"
INTRODUCTION = """\
# Settings

<!-- Written by `make docs`. Edit the settings' definitions, not this page. -->

No setting is required. The same names serve as ROS parameters, in a
[file](files.md#settings-files), with `--set` and in [Python](python.md). Dotted and nested names
are the same, and `30` serves for `30.0`. An unknown name or a value out of range is refused. Those
marked *live* can change with `ros2 param set`.

## Sensors

`imu`, `mag`, `gnss`, `velocity`, `heading`, `wheel`, `external` and `set_pose` always exist. Any
setting of a further sensor adds it. A type with or without a number, such as `baro` or `gnss2`,
needs no more; any other name needs its `type`. Two that take one quantity from one topic are
refused.

```yaml
gnss2: {topic: /rear/fix, position: [-0.4, 0.0, 1.0]}
lidar: {type: external, topic: /lio/odometry, use: [x, y, yaw]}
```

A receiver's `position` is its antenna's. `velocity` is a part of `gnss`, and `velocity2` of
`gnss2`: it takes that receiver's `position` and `fallback_velocity_std`, and adds to its
`time_offset`. Each sensor has these settings under its name, and those of its type below.
"""
SHARED = [field.name for field in dataclasses.fields(SensorSettings)]
TITLES = {
    **dict.fromkeys(BUILT_IN, "Each type of sensor"),
    "": "General",
    "inertial": "Inertial filters",
    "complementary": "Complementary filter",
    "csv": "CSV files",
}


def shown(value: object) -> str:
    if isinstance(value, tuple):
        numbers = ", ".join(f"{number:g}" for number in value)
        return {0: "unset", 1: f"`{numbers}`"}.get(len(value), f"`[{numbers}]`")
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    if value == "":
        return "unset"
    return f"`{value:g}`" if isinstance(value, float) else f"`{value}`"


def allowed(definition: Definition) -> str:
    rule = definition.rule
    if rule.choices:
        return ", ".join(f"`{choice}`" for choice in rule.choices)
    if rule.pairs:
        return "a mapping"
    parts = []
    if counts := [str(length) for length in rule.lengths if length]:
        parts.append(" or ".join(counts) + (" number" if counts == ["1"] else " numbers"))
    if math.isfinite(rule.low):
        parts.append(f"{rule.low:g} to {rule.high:g}")
    unit = rule.unit if math.isfinite(rule.low) else rule.unit and f"({rule.unit})"
    return f"{', '.join(parts)} {unit}".strip()


def table(rows: dict[str, Definition]) -> list[str]:
    lines = ["| Name | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for name, it in rows.items():
        meaning = it.rule.help + " *Live.*" * it.rule.live
        lines.append(f"| `{name}` | {shown(it.default)} | {allowed(it)} | {meaning} |")
    return [*lines, ""]


def page() -> str:
    every = definitions(load_settings({f"{name}.enabled": True for name in BUILT_IN}))
    sections: dict[str, dict[str, Definition]] = {title: {} for title in TITLES.values()}
    for name, definition in every.items():
        group, _, field = name.rpartition(".")
        if group not in BUILT_IN or field not in SHARED:
            sections[TITLES[group]][name] = definition
    shared = {
        f"NAME.{field.name}": Definition(field.default, field.metadata["rule"], type(field.default))
        for field in dataclasses.fields(SensorSettings)
    }
    lines = [INTRODUCTION, *table(shared), "`NAME.use` picks from these quantities:\n"]
    lines += [*(f"- `{name}`: {allowed(every[f'{name}.use'])}" for name in BUILT_IN), ""]
    for title, members in sections.items():
        lines += [f"## {title}\n", *table(members)]
    return "\n".join(lines)


if __name__ == "__main__":
    Path(sys.argv[1] if len(sys.argv) > 1 else PAGE).write_text(page(), encoding="utf-8")
