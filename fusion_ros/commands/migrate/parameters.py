"""The parameters that have a counterpart here, and why the others have none."""

from __future__ import annotations

import re

from fusion_ros.commands.migrate.result import Migration
from fusion_ros.commands.migrate.source import SourceNode, SourceNodes
from fusion_ros.core.errors import FusionError
from fusion_ros.settings import Settings, load_settings

_SAME_NAME = {"two_d_mode": bool, "transform_time_offset": float}
THEIR_FREQUENCY_HZ = 30.0
LONGEST_HISTORY_S = 10.0
_REASONS = {
    r".*_covariance": "noise is learned from the data, and there is no 15-state model to tune.",
    r".*_threshold": (
        "the gate is fixed at about five sigma. A wheel speed beyond it is refused only if "
        "another sensor contradicts it."
    ),
    r".*_queue_size|.*_nodelay": "the queues are deep enough for any sensor.",
    r".*_pose_use_child_frame": "an Odometry always describes its child_frame_id.",
    r"(imu|odom|pose|twist)\d+_(config|differential|relative|remove_grav.*)": "it names no sensor.",
    r".*control.*|(ac|de)celeration_(limits|gains)": (
        "cmd_vel is not read: the sensors alone drive the prediction."
    ),
    r"sensor_timeout|permit_corrected_publication": (
        "each output answers a sample, unless `predict_to_current_time` is set."
    ),
    r"transform_timeout": "mountings come from /tf_static or from settings, with no waiting.",
    r"print_diagnostics|debug.*": "/diagnostics is always published, with each rejection's reason.",
    r"publish_acceleration|publish_filtered_gps": (
        "accel/filtered, gps/filtered and odometry/gps need no setting."
    ),
    r"reset_on_time_jump": "the filter always resets when time goes back.",
    r"history_length": "late measurements are always applied; see `history`.",
    r"disabled_at_startup|delay": "the node starts as soon as there is data, unless `managed`.",
    r"gravitational_acceleration": "gravity comes from the place on Earth.",
    r"alpha|beta|kappa": "ukf_node's sigma points need no tuning.",
    r"use_odometry_yaw": "one filter has both the heading and the fixes.",
    r"zero_altitude": "`two_d_mode` gives the height as zero, and roll and pitch too.",
    r"use_sim_time": "give it to the node or to the launch file.",
}
_UNKNOWN = "not a parameter that we know of robot_localization."


def carry(node: SourceNode, theirs: str, result: Migration, ours: str, value: object) -> None:
    try:
        load_settings({ours: value})
    except FusionError as error:
        raise FusionError(f"{node.where(theirs)}: {error}") from None
    if result.settings.setdefault(ours, value) != value:
        result.drop(f"{theirs}: {value}", "the nodes disagree, and one value has to serve.")


def carry_parameters(filters: list[SourceNode], result: Migration) -> None:
    # The fastest filter's readers must not be starved.
    for node in sorted(filters, key=lambda it: -it.take("frequency", float, 0.0)):
        if "frequency" in node.entries:
            carry(node, "frequency", result, "frequency", node.take("frequency", float))
    for node in filters:
        for name, wanted in _SAME_NAME.items():
            if name in node.entries:
                carry(node, name, result, name, node.take(name, wanted))
        if node.take("predict_to_current_time", bool):
            result.settings["predict_to_current_time"] = True
            result.settings.setdefault("frequency", THEIR_FREQUENCY_HZ)
        if node.take("smooth_lagged_data", bool):
            length_s = min(abs(node.take("history_length", float, 0.0)), LONGEST_HISTORY_S)
            if length_s > Settings().history:
                carry(node, "history_length", result, "history", length_s)


def explain_the_rest(nodes: SourceNodes, result: Migration) -> None:
    for node in [*nodes.filters, *nodes.navsats]:
        for first, _ in node.repeated:
            name = f"{'.'.join(first.keys)} in line {first.line}"
            result.drop(name, "it is given again further down, and ROS takes the last.")
        for name, entry in node.entries.items():
            if name not in node.read:
                reasons = (why for names, why in _REASONS.items() if re.fullmatch(names, name))
                why = next(reasons, _UNKNOWN)
                if entry.value is not False or why == _UNKNOWN:  # what was off is no loss
                    result.drop(name, why)
    for name in nodes.strangers:
        result.drop(f"all under {name}", "not one of robot_localization's nodes.")
