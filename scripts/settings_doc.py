"""Write docs/settings.md, or the file that is named, from the settings' definitions."""

from __future__ import annotations

import itertools
import math
import sys
from pathlib import Path

from fusion_ros.core.setting import Definition
from fusion_ros.sensors.registry import BUILT_IN
from fusion_ros.settings import definitions
from fusion_ros.settings.instances import MAX_INSTANCES

PAGE = Path(__file__).resolve().parents[1] / "docs/settings.md"
INTRODUCTION = """\
# Settings

<!-- Written by `make docs` from the settings' definitions. Edit those, not this page. -->

No setting is required. The same names serve as ROS parameters, in YAML, with `--set` and in
[Python](python.md). Dotted and nested names are the same, and `30` serves for `30.0`. An unknown
name or a value out of range is refused.

```yaml
/**:
  ros__parameters:
    platform: wheeled
    imu:
      rotation_rpy: [3.1416, 0.0, 0.0]
    gnss.position: [0.3, 0.0, 1.0]
```

Those marked *live* can change with `ros2 param set` while a node runs. The others need a restart.

## Sensors

`imu`, `mag`, `gnss`, `velocity`, `heading`, `wheel`, `external` and `set_pose` always exist. Any
setting of a further sensor adds it, up to {limit} in all. A type with or without a number, such as
`gnss2`, needs no more. Any other name needs its `type`. Each has the settings of its type, under
its own name. Two that take one quantity from one topic are refused.

```yaml
gnss2: {{topic: /rear/fix, position: [-0.4, 0.0, 1.0]}}
lidar: {{type: external, topic: /lio/odometry, use: [x, y, yaw]}}
```

`velocity` is a part of `gnss`, and `velocity2` of `gnss2`: it takes that receiver's `position` and
`fallback_velocity_std`, and its `time_offset` is added to the receiver's. `complementary` and
`attitude_ekf` use only the eight sensors above, and say so.
"""
TITLES = {
    "": "General",
    **{name: sensor.title for name, sensor in BUILT_IN.items()},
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
    return ", ".join(parts) or {bool: "`true`, `false`", str: "text"}.get(definition.type, "")


def page() -> str:
    lines = [INTRODUCTION.format(limit=MAX_INSTANCES)]
    groups = itertools.groupby(definitions().items(), lambda item: item[0].rpartition(".")[0])
    for group, members in groups:
        lines += [f"## {TITLES.get(group, group)}\n"]
        lines += ["| Name | Default | Unit | Allowed | Meaning |", "|---|---|---|---|---|"]
        for name, it in members:
            meaning = it.rule.help + " *Live.*" * it.rule.live
            cells = f"`{name}`", shown(it.default), it.rule.unit, allowed(it), meaning
            lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(sys.argv[1] if len(sys.argv) > 1 else PAGE).write_text(page(), encoding="utf-8")
