"""/diagnostics: a status for each input, the estimate, the node itself, and the verdict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from fusion_ros.fusion.verdict import concerns_of, verdict_of
from fusion_ros.nodes import silence
from fusion_ros.nodes.sources import Source

_LEVELS = {
    "ok": DiagnosticStatus.OK,
    "warning": DiagnosticStatus.WARN,
    "error": DiagnosticStatus.ERROR,
}


class Diagnostics:
    def __init__(self, node: Node, sources: dict[int, Source], troubles: dict[str, str]) -> None:
        self._node, self._sources, self._troubles = node, sources, troubles
        self._name = f"{node.get_namespace()}/{node.get_name()}".lstrip("/")
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def publish(
        self, health: Mapping[str, Any], node_values: Mapping[str, Any], goes_on: bool = False
    ) -> None:
        """`health` is `Fusion`'s, which knows only of what it was fed.

        `goes_on` says that estimates have lately been made.
        """
        troubles = dict(self._troubles)
        estimate = dict(health["estimate"])
        parts, missed = {}, []
        for kind, source in self._sources.items():
            name, silent = source.sensor.name, troubles.pop(silence.subject(kind), None)
            if part := _of_input(source, health["inputs"].get(name), silent, goes_on):
                parts[name] = part
            missed += [source] * bool(silent)
        if missed and not goes_on and estimate["state"] != "blocked":
            cause = "no IMU" if any(source.is_imu for source in missed) else "no samples"
            estimate |= {"level": "error", "message": f"{cause}, so nothing is published"}
        parts["estimate"] = estimate
        level = "warning" if troubles else "ok"
        parts["node"] = {"level": level, "message": " ".join(troubles.values()), **node_values}
        verdict = verdict_of(concerns_of(parts))
        parts["verdict"] = {**verdict, "concerns": " ".join(verdict["concerns"])}

        message = DiagnosticArray(status=[self._status(*item) for item in parts.items()])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _status(self, name: str, part: dict[str, Any]) -> DiagnosticStatus:
        level, text = _LEVELS[part.pop("level")], part.pop("message") or "ok"
        values = [KeyValue(key=key, value=value) for key, value in _flattened(part)]
        return DiagnosticStatus(
            level=level, name=f"{self._name}: {name}", message=text,
            hardware_id=self._name, values=values,
        )  # fmt: skip


def _of_input(
    source: Source, known: Mapping[str, Any] | None, silent: str | None, goes_on: bool
) -> dict | None:
    """None for an input that the robot does not have."""
    if not (known or silent or source.received or source.is_imu):
        return None
    part = {"topic": source.topic, "level": "ok", "message": "waiting", "received": 0}
    part |= known or {}
    if source.unreadable:
        part["received"] = source.received
        part["rejected"] = {**(known or {}).get("rejected", {}), "unreadable": source.unreadable}
    if silent:
        part |= {
            "level": "error" if source.is_imu and not goes_on else "warning",
            "message": silent,
        }
    return part


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "unknown" if value is None else str(value)
