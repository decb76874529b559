"""The parameters that have a counterpart here, and why the others have none."""

from __future__ import annotations

import re

from fusion_ros.commands.migrate.result import Migration
from fusion_ros.commands.migrate.source import SourceNode, SourceNodes
from fusion_ros.core.errors import FusionError
from fusion_ros.settings import load_settings

_SAME_NAME = {
    "map_frame": str,
    "odom_frame": str,
    "base_link_frame": str,
    "frequency": float,
    "two_d_mode": bool,
    "transform_time_offset": float,
}
_REASONS = {
    r".*_covariance": "noise is learned from the data, and there is no 15-state model to tune.",
    r".*_threshold": "every measurement is gated already, with recovery if the filter is wrong.",
    r".*_queue_size|.*_nodelay": "the queues are deep enough for any sensor.",
    r".*_pose_use_child_frame": "an Odometry always describes its child_frame_id.",
    r".*control.*|(ac|de)celeration_(limits|gains)": "the IMU drives the prediction, not cmd_vel.",
    r"sensor_timeout|predict_to_current_time|permit_corrected_publication": (
        "each output answers an IMU sample, under that sample's stamp."
    ),
    r"transform_timeout": "mountings come from /tf_static or from settings, with no waiting.",
    r"print_diagnostics|debug.*": "/diagnostics is always published, with each rejection's reason.",
    r"publish_acceleration": "imu/data carries the acceleration, with its bias removed.",
    r"reset_on_time_jump": "the filter always resets when time goes back.",
    r"smooth_lagged_data|history_length": "late measurements are always applied; see `history`.",
    r"initial_state": "the filter starts from its sensors; publish on set_pose to move it.",
    r"disabled_at_startup|delay": "the node starts as soon as there is data.",
    r"gravitational_acceleration": "gravity comes from the place on Earth.",
    r"alpha|beta|kappa": "ukf_node's sigma points need no tuning.",
    r"tf_prefix": "put the prefix into map_frame, odom_frame and base_link_frame.",
    r"base_link_frame_output": "outputs always describe base_link_frame.",
    r"yaw_offset|use_odometry_yaw": (
        "the heading comes from the raw magnetometer, from gps/heading or from motion. "
        "For an IMU that is mounted turned, use /tf_static or `imu.rotation_rpy`."
    ),
    r"zero_altitude": "`two_d_mode` gives the height as zero, and roll and pitch too.",
    r"publish_filtered_gps": "gps/filtered is always published.",
    r"broadcast_.*|use_local_cartesian": "there is no UTM frame: map is ENU at the datum.",
    r"use_sim_time": "give it to the node or to the launch file.",
}
_UNKNOWN = "not a parameter that we know of robot_localization."


def _carry(node: SourceNode, theirs: str, result: Migration, ours: str, value: object) -> None:
    try:
        load_settings(result.settings | {ours: value})
    except FusionError as error:
        raise FusionError(f"{node.where(theirs)}: {error}") from None
    if result.settings.setdefault(ours, value) != value:
        result.drop(f"{theirs}: {value}", "the filters disagree, and one value has to serve.")


def carry_parameters(nodes: SourceNodes, result: Migration) -> None:
    for node in nodes.filters:
        for name, wanted in _SAME_NAME.items():
            if name in node.entries:
                _carry(node, name, result, name, node.take(name, wanted))
        _carry_history(node, result)
    if nodes.filters:
        _carry_tf(nodes.filters, result)
    if nodes.navsat:
        _carry_datum(nodes.navsat, result)
        _carry_declination(nodes.navsat, result)
        if nodes.navsat.take("frequency", float) is not None:
            result.drop("navsat_transform's frequency", "every fix is used as it arrives.")


def _carry_history(node: SourceNode, result: Migration) -> None:
    if not node.take("smooth_lagged_data", bool) or "history_length" not in node.entries:
        return
    _carry(
        node,
        "history_length",
        result,
        "history",
        min(abs(node.take("history_length", float)), 10.0),
    )


def _carry_tf(filters: list[SourceNode], result: Migration) -> None:
    sent = {node.is_global for node in filters if node.take("publish_tf", bool, True)}
    if not sent:
        result.settings["publish_tf"] = False
    else:
        result.settings["tf_links"] = "both" if len(sent) == 2 else "map" if any(sent) else "odom"
        result.comments["tf_links"] = "The links that robot_localization sent."


def _carry_datum(node: SourceNode, result: Migration) -> None:
    datum, waits = node.take("datum", list), node.take("wait_for_datum", bool)
    if datum is None:
        if waits:
            result.drop(
                "wait_for_datum", "the first fix serves until the service `datum` is called."
            )
        return
    if not waits:
        result.drop("datum", "navsat_transform ignored it too, as wait_for_datum is not true.")
        return
    if len(datum) < 3 or not all(type(number) in (int, float) for number in datum[:3]):
        node.refuse("datum", "a list of latitude, longitude and yaw")
    latitude, longitude, yaw = map(float, datum[:3])
    _carry(node, "datum", result, "datum", [latitude, longitude, 0.0])
    result.comments["datum"] = "Our third value is not a yaw, but the altitude at which z is zero."
    if yaw:
        result.drop(
            f"the datum's yaw of {yaw:g} rad",
            "map always has x to the east, so a saved map or waypoints in it must be turned.",
        )


def _carry_declination(node: SourceNode, result: Migration) -> None:
    if declination := node.take("magnetic_declination_radians", float):
        _carry(node, "magnetic_declination_radians", result, "mag.declination", [-declination])
        result.comments["mag.declination"] = (
            "Positive east: the other sign than robot_localization's. "
            "Delete it to have the World Magnetic Model's."
        )


def explain_the_rest(nodes: SourceNodes, result: Migration) -> None:
    for node in [*nodes.filters, *filter(None, [nodes.navsat])]:
        for name in node.entries:
            if name not in node.read:
                reasons = (why for names, why in _REASONS.items() if re.fullmatch(names, name))
                result.drop(name, next(reasons, _UNKNOWN))
    for name in nodes.strangers:
        result.drop(f"all under {name}", "not one of robot_localization's nodes.")
