"""Opening a log of any format."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU, Input
from fusion_ros.logs.bag import Bag
from fusion_ros.logs.bag_files import bag_files
from fusion_ros.logs.folder import CsvFolder, csv_files
from fusion_ros.logs.recording import Recording, Timed
from fusion_ros.logs.topics import TopicChoice, choose_topics
from fusion_ros.settings import Settings
from fusion_ros.settings.instances import with_instance


@dataclass(frozen=True)
class Log:
    """A recording with its topics chosen. Each pass over it streams it from the start."""

    recording: Recording
    topics: dict[int, str]
    settings: Settings

    @property
    def files(self) -> list[Path]:
        """The inputs that no output may replace."""
        return self.recording.files

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the files; the list may grow as they are read."""
        return self.recording.warnings

    def timed(self) -> Iterator[Timed]:
        """Each item with, for `Samples`, the times at which they arrived; these never go back."""
        with reading(self.recording.path):
            yield from self.recording.read(self.topics, self.settings)

    def __iter__(self) -> Iterator[Input]:
        return (item for item, _ in self.timed())


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise FusionError(f"can't read {error.filename or path}: {cause}.") from error


def open_recording(path: str | Path, settings: Settings | None = None) -> Recording:
    """A bag or a CSV folder, with no topic chosen. Close it after use."""
    path, settings = Path(path), settings or Settings()
    with reading(path):
        if path.is_file() and path.name == "metadata.yaml":
            path = path.parent
        if path.is_file():
            if path.name.lower().endswith((".csv", ".csv.gz")):
                raise FusionError(f"{path} is one CSV file. Name the folder that holds imu.csv.")
            return Bag(path, [path], settings)
        if tables := csv_files(path, settings):
            return CsvFolder(path, tables, settings)
        parts, missing = bag_files(path)
        if not parts:
            raise FusionError(f"{path} holds no imu.csv, and no .mcap, .db3 or .bag file.")
        bag = Bag(path, parts, settings)
    for name in missing:
        bag.warn(f"{name} is listed in metadata.yaml, but is missing.")
    return bag


def no_imu(recording: Recording) -> FusionError:
    if isinstance(recording, CsvFolder):
        return FusionError(f"{recording.path} has no imu.csv, and every filter needs an IMU.")
    topics = [f"{name} ({msgtype})" for name, msgtype, _ in recording.available]
    held = ", ".join(topics[:10]) + ", ..." * (len(topics) > 10) if topics else "no messages"
    return FusionError(
        f"{recording.path} has no IMU topic (sensor_msgs/msg/Imu), and every filter needs one."
        f" It holds {held}. {' '.join(recording.warnings)}".rstrip()
    )


@contextmanager
def open_log(
    path: str | Path,
    choice: TopicChoice | None = None,
    wheeled: bool = False,
    settings: Settings | None = None,
    need_imu: bool = True,
) -> Iterator[Log]:
    """Open a ROS 2 bag, a ROS 1 bag or a folder of CSV files, and choose its topics.

    A lone Odometry topic is taken for the wheels if `wheeled`, or if the settings' platform is.
    CSV files are merged by their stamps, so the settings' time offsets matter to their order.
    The log's `settings` also have the sensors that `choice` and its files add.
    """
    settings, choice = settings or Settings(), choice or {}
    for name in choice:
        settings = with_instance(settings, name)
    with closing(open_recording(path, settings)) as recording:
        with reading(recording.path):
            if need_imu and not any(IMU in topic.kinds for topic in recording.available):
                raise no_imu(recording)
            topics = choose_topics(recording, choice, wheeled or settings.platform == "wheeled")
        if need_imu and IMU not in topics:
            raise FusionError("every filter needs an IMU; name its topic with --imu-topic.")
        yield Log(recording, topics, recording.settings)
