"""Whether columns are a sensor's, in a file that is not named for that sensor."""

from __future__ import annotations

from collections.abc import Sequence

from fusion_ros.logs.tables.source import TableSource, Teller
from fusion_ros.logs.tables.vocabulary import spellings
from fusion_ros.sensors.instance import Instance


def is_plainly_its(
    source: TableSource, sensor: Instance, others: Sequence[TableSource], tell: Teller
) -> bool:
    """A pose or a quaternion beside an IMU is most often its filter's, and takes a setting."""
    kind, needed = sensor.type, [source.columns[name] for name in source.needs]
    headers = [source.table.header[it.place] for it in needed]
    if not needed or all(it.has_device for it in needed):
        return bool(needed)
    if kind.magnetic:  # x, y and z are a field's only in a file that is named so
        return all(len(spellings(header)[0].name) > 1 for header in headers)
    if not kind.rolling:
        return bool(kind.geodetic or kind.owner_type or not sensor.is_standard)
    if _is_of_wheels(source, headers[0], others):
        return True
    tell.note(
        f"{source.name}: {headers[0]!r} may not be the wheels'. If it is, set"
        f" `csv.files.{sensor.name}` to {source.name}."
    )
    return False


def _is_of_wheels(source: TableSource, header: str, others: Sequence[TableSource]) -> bool:
    """A receiver has a speed too, which comes with its fixes and with no rate of turn."""
    if not any(it.name == "speed" for it in spellings(header)):
        return False
    fixes = [it.columns["lat"].place for it in others if it.has_fixes]
    if not fixes or "yaw_rate" in source.columns:
        return True
    cells = source.table.cells
    return len(cells(source.columns["speed"].place)) != len(cells(fixes[0]))
