"""A ROS 1 or ROS 2 bag, as a stream of samples in the order in which they were recorded."""

from __future__ import annotations

import bisect
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import WIDTH, Input, Samples, SensorFrame, StaticTransform
from fusion_ros.logs.bag_files import check_seams, open_storage
from fusion_ros.logs.messages import TF_TYPE, Decoder, decode_transforms
from fusion_ros.logs.recording import BATCH_ROWS, Recording, Timed, Topic
from fusion_ros.logs.storage.base import Channel, Storage, TooLarge
from fusion_ros.logs.storage.compression import ZSTD_MAGIC, decompress, most_unpacked
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings
from fusion_ros.settings.instances import with_instance

MAX_MESSAGE_BYTES = 2**24
_LATEST_NS = 2**63 - 1

_Entry = tuple[int, Channel, bytes]  # a message with its record time


class Peek(NamedTuple):
    """The start of a topic."""

    samples: Samples
    frame_id: str  # as in `Decoder`
    parent_frame_id: str


class Bag(Recording):
    def __init__(self, path: Path, parts: list[Path], settings: Settings) -> None:
        self.counts: Counter[Channel] = Counter()
        self._peeks: dict[tuple[str, str, bool], Peek] = {}
        super().__init__(path, settings)
        self.files = [*parts, parts[0].with_name("metadata.yaml")]
        with ExitStack() as self._scratch:
            opened = {part: open_storage(part, self._scratch_folder) for part in parts}
            self._storages = {part: storage for part, storage in opened.items() if storage}
            if not self._storages:
                raise FusionError(
                    f"{path} is {'not a bag' if parts[0].stat().st_size else 'empty'}. A log is a"
                    " ROS 2 bag (folder, .mcap or .db3), a ROS 1 .bag, a CSV file or a folder of"
                    " them."
                )
            for text in check_seams(self._storages):
                self.warn(text)
            self._scratch = self._scratch.pop_all()
        for part in opened.keys() - self._storages.keys():
            self.warn(f"{part.name} is empty or damaged, and is left out.")
        self._ros1 = any(storage.ros1 for storage in self._storages.values())
        for storage in self._storages.values():
            for number, channel in storage.channels.items():
                self.counts[channel] += storage.counts[number]
        self.configure(settings)
        self._warn_of_damage()

    def configure(self, settings: Settings) -> None:
        super().configure(settings)
        self.available = []
        for topic, msgtype in sorted(+self.counts):
            kinds = [kind for kind, it in self.sensors.items() if msgtype in it.type.messages]
            self.available.append(Topic(topic, msgtype, tuple(kinds)))

    def close(self) -> None:
        self._scratch.close()

    def _scratch_folder(self) -> Path:
        return Path(self._scratch.enter_context(tempfile.TemporaryDirectory(prefix="fusion_ros-")))

    def _warn_of_damage(self) -> None:
        for part, storage in self._storages.items():
            if storage.damaged:
                self.warn(f"{part.name} was cut short or damaged; it is read as far as it goes.")

    def read(self, topics: Mapping[int, str], settings: Settings) -> Iterator[Timed]:
        decoders: dict[Channel, list[Decoder]] = defaultdict(list)
        sensors = {it.kind: it for it in settings.instances} | self.sensors
        for name, msgtype, _ in self.available:
            for kind, topic in topics.items():
                if topic == name and msgtype in sensors[kind].type.messages:
                    decoder = Decoder(sensors[kind], msgtype, self._ros1)
                    decoders[Channel(name, msgtype)].append(decoder)
        # The recorder may get /tf_static after the first samples, but it holds from the start.
        yield from ((transform, None) for transform in self._mounting(list(topics.values())))
        invalid: Counter[Channel] = Counter()
        for entries in self._batches(set(decoders)):
            yield from _decode(entries, decoders, invalid)
        for (topic, msgtype), count in invalid.items():
            self.warn(f"{topic}: {count} messages are not a valid {msgtype}, and are left out.")
        self._warn_of_damage()

    def peek(self, topic: str, type_name: str, whole: bool = False) -> Peek:
        """A topic's first few thousand samples, as a type of sensor reads them."""
        if (topic, type_name, whole) not in self._peeks:
            instances = with_instance(Settings(), type_name).instances
            sensor = next(it for it in instances if it.name == type_name)
            parts, frames = [Samples(np.empty(0, np.int64), np.empty((0, WIDTH)))], ("", "")
            for entries in self._batches({Channel(topic, each) for each in sensor.type.messages}):
                decoder = Decoder(sensor, entries[0][1].msgtype, self._ros1)
                for run in decoder.decode_many([message for _, _, message in entries]):
                    frames = run.frame_id.lstrip("/"), decoder.parent_frame_id.lstrip("/")
                    parts.append(run.samples)
                if parts[1:] and not whole:
                    break
            self._peeks[topic, type_name, whole] = Peek(Samples.concatenate(parts), *frames)
        return self._peeks[topic, type_name, whole]

    def stated_variances(self, topic: str, sensor: Instance) -> dict[str, float]:
        for entries in self._batches({Channel(topic, each) for each in sensor.type.messages}):
            _, channel, message = entries[0]
            return Decoder(sensor, channel.msgtype, self._ros1).stated_variances(message)
        return {}

    def _mounting(self, topics: list[str]) -> list[StaticTransform]:
        """The last word on each frame, from /tf_static of the root and the topics' namespaces."""
        channels = {
            Channel(name, msgtype)
            for name, msgtype, _ in self.available
            if msgtype == TF_TYPE and name.rpartition("/")[2] == "tf_static"
            if any(t.lstrip("/").startswith(name.lstrip("/")[: -len("tf_static")]) for t in topics)
        }
        by_child = {}
        for entries in self._batches(channels):
            for _, _, message in entries:
                with suppress(FusionError):
                    by_child.update({t.child: t for t in decode_transforms(message, self._ros1)})
        return list(by_child.values())

    def _batches(self, channels: set[Channel]) -> Iterator[list[_Entry]]:
        """The channels' messages by record time, in whatever order the files hold them."""
        plan = []
        for storage in self._storages.values():
            wanted = {n: channel for n, channel in storage.channels.items() if channel in channels}
            for block in storage.blocks if wanted else ():
                if not block.channels or not block.channels.isdisjoint(wanted):
                    plan.append((block.start_ns, storage, block.first, block.end, wanted))
        plan.sort(key=itemgetter(0))
        waiting: list[_Entry] = []
        for done, (_, storage, first, end, wanted) in enumerate(plan, 1):
            waiting += _entries(storage, first, end, wanted)
            self.progress = done / len(plan)
            last = done == len(plan)
            if len(waiting) >= BATCH_ROWS or last:
                waiting.sort(key=itemgetter(0))
                ready = bisect.bisect(
                    waiting, _LATEST_NS if last else plan[done][0], key=itemgetter(0)
                )
                if ready:
                    yield waiting[:ready]
                del waiting[:ready]


def _entries(storage: Storage, first: int, end: int, wanted: dict[int, Channel]) -> list[_Entry]:
    messages = storage.read(first, end, wanted)
    entries = [(time, wanted[number], data) for time, number, data in messages if number in wanted]
    if entries and not storage.ros1 and entries[0][2].startswith(ZSTD_MAGIC):
        room = most_unpacked(sum(len(data) for _, _, data in entries))
        for at, (time_ns, channel, data) in enumerate(entries):
            entries[at] = time_ns, channel, decompress("zstd", data, MAX_MESSAGE_BYTES)
            if (room := room - len(entries[at][2])) < 0:
                raise TooLarge(storage.path, f"messages on {channel.topic} that unpack too far")
    return entries


def _decode(
    entries: list[_Entry], decoders: Mapping[Channel, list[Decoder]], invalid: Counter[Channel]
) -> Iterator[Timed]:
    """Decode each topic in bulk, and put the samples back in their order."""
    places: dict[Channel, list[int]] = defaultdict(list)
    for place, entry in enumerate(entries):
        places[entry[1]].append(place)
    parts, part_places, frames = [], [], list[tuple[int, Input]]()
    for channel, own in places.items():
        for decoder in decoders[channel]:
            runs = list(decoder.decode_many([entries[place][2] for place in own]))
            invalid += Counter({channel: len(own) - sum(len(run.indices) for run in runs)})
            for frame_id, samples, indices in runs:
                if frame_id != decoder.frame_id:
                    decoder.frame_id = frame_id
                    frames.append((own[indices[0]], SensorFrame(decoder.kind, frame_id)))
                parts.append(samples)
                part_places.append(np.take(own, indices))
    if not parts:
        return
    order = np.argsort(np.concatenate(part_places), kind="stable")
    merged, merged_places = Samples.concatenate(parts)[order], np.concatenate(part_places)[order]
    arrival_ns = np.array([entry[0] for entry in entries], np.int64)[merged_places]
    first = 0
    for place, frame in sorted(frames, key=itemgetter(0)):
        end = int(np.searchsorted(merged_places, place))
        if end > first:
            yield merged[first:end], arrival_ns[first:end]
        yield frame, None
        first = end
    yield merged[first:], arrival_ns[first:]
