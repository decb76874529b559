"""The flags that the commands share, and what they come to."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fusion_ros.core.atomic import same_file
from fusion_ros.core.errors import FusionError
from fusion_ros.logs import Log, TopicChoice, open_log
from fusion_ros.logs.topics import unused_topics, with_choice
from fusion_ros.sensors.registry import BUILT_IN, type_named_by, type_names
from fusion_ros.settings import Settings, load_settings
from fusion_ros.settings.files import REPLAY_SECTION, SettingsFile, parse_settings_file
from fusion_ros.settings.yaml_text import parse_value

# The node that runs each filter, and that node's `model` for it.
NODES = {
    "eskf": ("eskf_node", "full"),
    "ekf": ("ekf_node", "ins"),
    "ukf": ("ukf_node", None),
    "complementary": ("complementary_node", None),
    "attitude_ekf": ("ekf_node", "attitude"),
    "simple_eskf": ("eskf_node", "simple"),
}


def warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)


def printable(text: str) -> str:
    """Names come from the log, and must not be able to steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def add_log_arguments(parser: argparse.ArgumentParser, with_filter: bool = True) -> None:
    """LOG, --filter, --config, --set, and a flag for each sensor's topic."""
    parser.add_argument(
        "log", type=Path, metavar="LOG",
        help="a ROS 2 bag (folder, .mcap or .db3), a ROS 1 .bag, a CSV file or a folder of them",
    )  # fmt: skip
    if with_filter:
        parser.add_argument(
            "--filter", choices=NODES, metavar="NAME", help=f"{', '.join(NODES)} (default: eskf)"
        )
    parser.add_argument(
        "--config", type=Path, action="append", default=[], metavar="YAML",
        help="a settings file; a later one overrides an earlier one",
    )  # fmt: skip
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE",
        help="one setting, with its value in YAML; overrides --config",
    )  # fmt: skip
    group = parser.add_argument_group(
        "topics",
        "Found by type where only one fits. `none` leaves a sensor out. A flag that is repeated "
        "adds a sensor: the second --gnss-topic is that of `gnss2`.",
    )
    for name in type_names():
        text = "A plugin's sensor"  # which is not imported until it is used
        if sensor := BUILT_IN.get(name):
            types = " or ".join(msgtype.rpartition("/")[2] for msgtype in sensor.messages)
            text = f"{sensor.title}: {types}"
        if not (sensor and sensor.by_hand):
            group.add_argument(f"--{name}-topic", action="append", metavar="TOPIC", help=text)


@dataclass(frozen=True)
class Options:
    path: Path
    filter: str
    settings: Settings
    choice: TopicChoice
    config_files: list[Path]

    @property
    def state_file(self) -> Path | None:
        return Path(self.settings.state_file).expanduser() if self.settings.state_file else None

    @property
    def kept_files(self) -> list[Path]:
        """What no output may replace, besides the log."""
        return [*self.config_files, *filter(None, [self.state_file])]

    @contextmanager
    def open_log(self, only: Collection[str] = ()) -> Iterator[Log]:
        """The log, whose `files` then include `kept_files`."""
        with open_log(self.path, self.choice, settings=self.settings, only=only) as log:
            log.files.extend(self.config_files)
            if (state := self.state_file) and any(same_file(state, it) for it in log.files):
                raise FusionError(f"`state_file` is {state}, which is an input. Name another file.")
            log.files.extend(filter(None, [state]))
            yield log if only else log.concurrent()


def resolve(args: argparse.Namespace) -> Options:
    """Check the flags of `add_log_arguments`, and read the settings files."""
    asked = getattr(args, "filter", None)
    node = NODES[asked or "eskf"][0]
    files = {path: parse_settings_file(path, node, warn) for path in args.config}
    given = dict(map(_assignment, args.set))
    values = {name: value for file in files.values() for name, value in file.values.items()} | given
    values.pop("use_sim_time", None)  # these two belong to the nodes
    filter_name = _filter(asked, values.pop("model", None))
    try:
        settings = load_settings(values)
    except FusionError as error:
        raise _located(error, files, given) from None
    choice = _choice(args, files, settings)
    return Options(args.log, filter_name, with_choice(settings, choice), choice, args.config)


def _assignment(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise FusionError(f"--set takes NAME=VALUE, not {text[:80]!r}.")
    name = name.strip().removesuffix(":")  # as in ROS's own `name:=value`
    return name, parse_value(value, f"--set {name}")


def _filter(asked: str | None, model: object) -> str:
    """As in a node, `model` picks between the node's two filters."""
    if model is None:
        return asked or "eskf"
    by_model = {own: name for name, (_, own) in NODES.items() if own}
    if not isinstance(model, str) or model not in by_model:
        raise FusionError(f"Setting `model` must be one of {', '.join(by_model)}, not {model!r}.")
    if asked is None or (asked in ("eskf", "ekf") and NODES[by_model[model]][0] == NODES[asked][0]):
        return by_model[model]
    return asked


def _located(
    error: FusionError, files: dict[Path, SettingsFile], given: dict[str, object]
) -> FusionError:
    """The error, with the file and line of the setting that it names first."""
    name = [*str(error).split("`"), ""][1]
    for path, file in reversed(files.items()):
        if name in file.lines and name not in given:
            return FusionError(f"{path}, line {file.lines[name]}: {error}")
    return error


def _choice(
    args: argparse.Namespace, files: dict[Path, SettingsFile], settings: Settings
) -> TopicChoice:
    sensors = [it.name for it in settings.instances if not it.type.by_hand]
    choice = {}
    for path, file in files.items():
        for key, topic in file.topics.items():
            name = key.removesuffix("_topic")
            if (
                name == key
                or not (name in sensors or type_named_by(name))
                or not isinstance(topic, str)
            ):
                known = ", ".join(f"{name}_topic" for name in sensors)
                raise FusionError(
                    f"{path}: under {REPLAY_SECTION}, give a topic for one of {known}."
                )
            choice[name] = topic
    for name in type_names():
        for number, topic in enumerate(getattr(args, f"{name}_topic", None) or (), 1):
            if topic:
                choice[f"{name}{number}" if number > 1 else name] = topic
    return choice


def topics_used(log: Log) -> str:
    rows = [(it.name, log.topics[it.kind]) for it in log.sensors]
    for name, flags in unused_topics(log.recording, log.topics).items():
        rows.append(("unused", f"{name} (see {' or '.join(flags)})"))
    return "\n".join(by_sensor(rows))


def by_sensor(rows: list[tuple[str, str]]) -> list[str]:
    """Lines of a name and a text, with the texts aligned."""
    width = max([8, *(len(name) for name, _ in rows)])
    return [f"{name:{width}} {text}" for name, text in rows]
