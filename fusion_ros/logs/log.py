"""Opening a log of any format."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU, SENSOR_NAMES, Input
from fusion_ros.logs.bag import Bag
from fusion_ros.logs.bag_files import bag_files, is_bag
from fusion_ros.logs.folder import CsvFolder
from fusion_ros.logs.recording import Recording, Timed
from fusion_ros.logs.tables.columns import listed
from fusion_ros.logs.tables.file_names import TEXT_FILE, own_files
from fusion_ros.logs.topics import TopicChoice, choose_topics, unused_topics, with_choice
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings, load_settings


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

    @property
    def notes(self) -> list[str]:
        """Plain facts of how the files are read, such as their units; this list grows too."""
        return self.recording.notes

    @property
    def sensors(self) -> list[Instance]:
        """Those that are read."""
        return [it for it in self.settings.instances if it.kind in self.topics]

    def concurrent(self) -> Log:
        """Without any file that is on a clock of its own, which gets a warning."""
        with reading(self.recording.path):
            topics = self.recording.concurrent(self.topics, self.settings)
        off = {f"{it.name}.enabled": False for it in self.sensors if it.kind not in topics}
        return Log(self.recording, topics, load_settings(off, self.settings)) if off else self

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
    except MemoryError:
        raise FusionError(f"can't read {path}: a part of it does not fit in memory.") from None


def open_recording(path: str | Path, settings: Settings | None = None) -> Recording:
    """A bag or a CSV folder, with no topic chosen. Close it after use."""
    path, settings = Path(path), settings or Settings()
    with reading(path):
        if path.is_file() and path.name == "metadata.yaml":
            path = path.parent
        if path.is_file():
            is_text = TEXT_FILE.fullmatch(path.name) and not is_bag(path)
            return _of_text(path, settings) if is_text else Bag(path, [path], settings)
        # A pose.csv beside a bag is likelier to have been made from it than to be the log.
        has_tables = not own_files(path, settings).keys().isdisjoint(SENSOR_NAMES)
        parts, missing = ([], []) if has_tables else bag_files(path)
        if not parts:
            return _of_text(path, settings)
        bag = Bag(path, parts, settings)
    for name in missing:
        bag.warn(f"{name} is listed in metadata.yaml, but is missing.")
    if beside := [it.name for it in sorted(path.iterdir()) if TEXT_FILE.fullmatch(it.name)]:
        bag.note(f"Beside the bag, these files are not read: {listed(beside)}.")
    return bag


def _of_text(path: Path, settings: Settings) -> CsvFolder:
    folder = CsvFolder(path, settings)
    if folder.available:
        return folder
    cause = "holds no imu.csv or other sensor's file, and no .mcap, .db3 or .bag file."
    if not path.is_dir():
        cause = (
            "shows no sensor's readings. Name the folder that holds imu.csv, or map the columns."
        )
    raise FusionError(" ".join([f"{path} {cause}", *folder.warnings, *folder.notes]))


def require_motion(recording: Recording, topics: Mapping[int, str]) -> None:
    """Raise unless some sensor can drive an estimate, which a magnetometer can't."""
    used = [recording.sensors[kind] for kind in topics]
    if any(it.settings.enabled and not it.type.magnetic for it in used):
        return
    if unused := unused_topics(recording, topics):
        names = [f"{name} ({' or '.join(flags)})" for name, flags in unused.items()]
        remedy = "Name a topic with its flag:"
    else:
        names = [f"{name} ({msgtype})" for name, msgtype, _ in recording.available]
        remedy = "It takes an IMU, wheels, fixes, poses or the like, and the log holds"
    held = ", ".join(names[:10]) + ", ..." * (len(names) > 10) or "nothing"
    lacks = "imu.csv" if isinstance(recording, CsvFolder) else "IMU topic"
    raise FusionError(
        f"{recording.path} has no {lacks} in use, and no other sensor that shows motion."
        f" {remedy} {held}. {' '.join(recording.warnings)}".rstrip()
    )


def settings_for(recording: Recording, topics: Mapping[int, str]) -> Settings:
    """The log's settings, in which no IMU is waited for that the log lacks."""
    absent = {} if IMU in topics else {"imu.enabled": False}
    return load_settings(absent, recording.settings) if absent else recording.settings


@contextmanager
def open_log(
    path: str | Path,
    choice: TopicChoice | None = None,
    wheeled: bool = False,
    settings: Settings | None = None,
    only: Collection[str] = (),
) -> Iterator[Log]:
    """Open a ROS 2 bag, a ROS 1 bag, a CSV file or a folder of them, and choose its topics.

    A lone Odometry topic is taken for the wheels if `wheeled`, or if the settings' platform is.
    CSV files are merged by their stamps, so the settings' time offsets matter to their order.
    The log's `settings` also have the sensors that `choice` and its files add, and `imu` is off
    in them if there is none. With `only`, the sensors of these names are read, if they are there.
    """
    choice = choice or {}
    settings = with_choice(settings or Settings(), choice)
    with closing(open_recording(path, settings)) as recording:
        with reading(recording.path):
            wheeled = wheeled or settings.platform == "wheeled"
            topics = choose_topics(recording, choice, wheeled, only)
            if not only:
                require_motion(recording, topics)
        yield Log(recording, topics, settings_for(recording, topics))
