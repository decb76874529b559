"""The words by which people and programs name sensors, columns and units.

All are matched in lower case, with nothing but letters and digits left: `Gyro_X`, `gyro.x` and
`GyroX` are "gyrox". A sensor's `synonyms` and `units` add to these tables.
"""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from typing import NamedTuple

from fusion_ros.geometry.level import STANDARD_GRAVITY

# In a file's name, or before a column's. A phone saves the parts of an IMU in files of their own.
DEVICES = {
    "imu": "imu|inertial|sensorcombined",
    "gyro": "gyro|gyr|gyros|gyroscope",
    "accel": "accel|acc|accelerometer|acceleration",
    "gravity": "gravity",
    "mag": "mag|magnetometer|magneticfield|magnetic|magn|compass",
    "gnss": "gnss|gps|fix|fixes|location|navsatfix|navsat|nmea|rtk|ublox",
    "wheel": "wheel|wheels|odom|odometry|odometer|encoder|encoders",
    "external": "external|vio|odom|odometry",
    "baro": "baro|barometer",
}
# A file or a topic with such a word is made from the readings, or is another form of them.
DERIVED = re.compile(
    r"truth|onboard|reference|estimat|filter|fused|[eu]kf|cmd|setpoint|uncal|calibration|bias"
    r"|(^|[\W_])(gt|ref)([\W_]|$)|metadata|readme",
    re.IGNORECASE,
)
# A column that says which of several devices a row is of. ArduPilot's is `I`.
DEVICE_ID = (
    "i|id|instance(id)?|addr(ess)?|mac|serial(no|number)?|(field)?(header)?frameid"
    "|(sensor|device|dev|node|imu|mpu|mag|baro|gps|gnss|receiver)(id|name|index|idx|no|num|number)?"
)
IMU_ID = "(sensor)?type|name|source|src|topic|unit|chip|channel"  # a receiver's may be its mode


class Quantity(NamedTuple):
    unit: str  # a key of `UNITS`; empty for a pure number
    synonyms: tuple[str, ...]  # patterns, the best first; one that starts with "-" is negated


def _axes(columns: str, unit: str, *patterns: str) -> dict[str, Quantity]:
    """`@` stands for the axis's letter, and `#` for its index."""
    return {
        name: Quantity(
            unit, tuple(it.replace("@", name[-1]).replace("#", str(index)) for it in patterns)
        )
        for index, name in enumerate(columns.split())
    }


_HORIZONTAL_STD = "horizontalaccuracy|hacc|eph|accuracy"
QUANTITIES = {
    "t": Quantity("s", (
        "(header)?stamp|timestamp", "time", "(logging|unix|epoch|ros|system|sample|date|rtc)time",
        "timestamps|ts|epoch?|sampletimefine", "timesincestart|elapsed(time)?|secondselapsed",
        "millis|micros|nanos|seconds|secs?", "utc(time)?|timeutc|timeofday", "date",
    )),
    "t_nanosec": Quantity("", ("(header)?(stamp|timestamp|time)?n(ano)?sec(ond)?s?",)),
    **_axes(
        "gx gy gz", "rad/s", "(gy|gyro?s?|gyroscope|gyrorotation)@|@gyro?|gyrorad#",
        "(angular(velocity|vel|rate|speed)|angvel|(motion)?rotationrate|omega|w|wrss|as)@",
    ),
    **_axes(
        "ax ay az", "m/s²",
        "(acc?|accel|accl|accelerometer|(total|accelerometer)?acceleration|arss|specificforce)@"
        "|@(acc|accel)|accelerometerms2#",
        "lin(ear)?acc(el|eleration)?@",  # ROS's name; on a phone it lacks gravity, which shows
    ),
    **_axes(
        "mx my mz", "T", "(mag|magn|magnetometer|magneticfield|compass)@|@mag|magnetometerga#",
        "(motionmagneticfield|h|b)@",
    ),
    "lat": Quantity("°", ("latitude",)),
    "lon": Quantity("°", ("longitude|lng|long",)),
    "alt": Quantity("m", (
        "(alt|altitude|height)(ellipsoid|hae)|ellipsoid(al)?(altitude|height)", "altitude",
        "height", "elevation|ele", "(alt|altitude|height|h)msl",
    )),
    "std_e": Quantity("m", ("sde|(std|sigma)(east|lon)", _HORIZONTAL_STD)),
    "std_n": Quantity("m", ("sdn|(std|sigma)(north|lat)", _HORIZONTAL_STD)),
    "std_u": Quantity("m", ("sdu|(std|sigma)(up|alt)", "verticalaccuracy|vacc|epv")),
    "ve": Quantity("m/s", ("(v|vel|velocity)(e|east)|eastvel(ocity)?",)),
    "vn": Quantity("m/s", ("(v|vel|velocity)(n|north)|northvel(ocity)?",)),
    "vu": Quantity("m/s", ("(v|vel|velocity)(u|up)|upvel(ocity)?", "-(v|vel|velocity)(d|down)")),
    "speed": Quantity("m/s", (
        "(forward|linear)(speed|vel|velocity)", "(v|vel|velocity|linear|linearvelocity)x",
        "v|vel|velocity",
    )),
    "speed_left": Quantity("m/s", ("(v|vel|velocity|linear|linearvelocity)y",)),
    "yaw_rate": Quantity("rad/s", ("(w|omega|angular|angularvelocity)z?|vyaw|vth(eta)?",)),
    "yaw": Quantity("rad", ("theta",)),
    **_axes("x y z", "m", "(p|t|pos|position|prsr)@"),
    **_axes("qw qx qy qz", "", "(quat|quaternion|orientation|qrs)@|quatq#"),
    **_axes("vx vy vz", "m/s", "(vel|velocity|linear)@"),
    "pressure": Quantity("Pa", ("(fluid|air|static|barometric)pressure|press|barometer",)),
    # These two only say whether there is a fix.
    "fix_type": Quantity("", ("fixmode",)),
    "fix_quality": Quantity("", ("quality|qual|fix|fixvalid|hasfix",)),
}  # fmt: skip

_DEG = math.pi / 180.0
# For each of our units, the spellings of others and their sizes in it.
UNITS = {
    "s": {
        "s|secs?|seconds?": 1.0, "ms|msecs?|millis(econds?)?": 1e-3,
        "us|usecs?|micros(econds?)?": 1e-6, "ns|nsecs?|nanos(econds?)?": 1e-9, "min": 60.0,
    },
    "rad/s": {
        "rad(ians)?p?(s|sec)1?": 1.0, "(deg|degrees)p?(s|sec)1?|dps": _DEG,
        "mrads": 1e-3, "mdps|mdegs": 1e-3 * _DEG, "rpm": math.tau / 60.0,
    },
    "m/s²": {
        "mp?(s2|ss|sec2)": 1.0, "gs?": STANDARD_GRAVITY, "mg": 1e-3 * STANDARD_GRAVITY,
        "fts2": 0.3048,
    },
    "T": {
        "t|tesla": 1.0, "mt": 1e-3, "ut|microtesla": 1e-6, "nt": 1e-9, "g|ga|gs|gauss": 1e-4,
        "mg|mgauss": 1e-7, "au": 45e-6,  # "arbitrary units", in which the Earth's field is about 1
    },
    "m": {"m|met(er|re)s?": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft|feet": 0.3048},
    "m/s": {
        "mp?s1?": 1.0, "cms": 1e-2, "mms": 1e-3, "kmp?h|kph": 1 / 3.6, "mph": 0.44704,
        "kn|kts?|knots": 1852 / 3600,
    },
    "rad": {"rad|radians": 1.0, "deg|degrees": _DEG},
    "°": {"(decimal)?(deg|degrees)|d+m*": 1.0, "rad|radians": 1 / _DEG, "(deg)?e7|1e7deg": 1e-7},
    "Pa": {"pa": 1.0, "hpa|mbar|mb": 100.0, "kpa": 1e3, "bar": 1e5, "psi": 6894.757},
}  # fmt: skip


class Convention(NamedTuple):
    """What a program leaves unsaid in its header."""

    mark: str  # the pattern of a column that only it writes
    units: dict[str, str]  # by the pattern of our columns
    negated: str = ""  # likewise
    remark: str = ""


CONVENTIONS = (
    Convention(
        "timestampsample|gyrorad0|accelerometerms20|magnetometerga0", {"m.": "gauss"},
        "[gam][yz]",
        "PX4's axes, forward-right-down, are turned to forward-left-up",
    ),
    Convention(
        "ghz|gh|ofsx", {"m.": "mgauss"}, "[gam][yz]",
        "ArduPilot's axes, forward-right-down, are turned to forward-left-up",
    ),
    Convention("accelerometeraccelerationx", {}, "a.", "iOS's acceleration is negated"),
    Convention("secondselapsed", {"m.": "µT", "pressure": "hPa"}),  # Sensor Logger
    Convention("sampletimefine", {"m.": "a.u."}),  # Xsens
)  # fmt: skip
# The ticks of counters, in seconds: Xsens's MTi counts at 10 kHz, and its DOT at 1 MHz.
TICKS = {"sampletimefine": (1e-4, 1e-6), "millis": (1e-3,), "micros": (1e-6,), "nanos": (1e-9,)}

_BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]")
_NO_UNIT = re.compile(r"|txt|wgs84|utc|gps|unitless")
_OF_THE_NAME = re.compile(r"hae|msl|\d+")
_MOST_CHARACTERS = 200  # of a name


def words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text[-_MOST_CHARACTERS:].replace("º", "°"))
    text = text.replace("μ", "u").replace("°", " deg ")
    return [it.lower() for it in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+", text)]


def squashed(text: str) -> str:
    return "".join(words(text))


class Spelling(NamedTuple):
    name: str  # squashed
    unit: str  # as it is written
    is_guess: bool = False  # that the last words are a unit, as in `gyro_x_dps`


@functools.lru_cache(4096)
def spellings(header: str) -> list[Spelling]:
    """The ways to take a header as a name and a unit; the plain one first."""
    if bracketed := _BRACKETED.fullmatch(header[-_MOST_CHARACTERS:]):
        name, unit = bracketed.groups()
        if _NO_UNIT.fullmatch(squashed(unit)) and "\ufffd" not in unit:
            return spellings(name.strip())
        if not _OF_THE_NAME.fullmatch(squashed(unit)):
            return [Spelling(squashed(name), unit.strip())]
    own = words(header)
    cuts = range(max(len(own) - 4, 1), len(own))
    guesses = [Spelling("".join(own[:cut]), "".join(own[cut:]), True) for cut in cuts]
    return [Spelling("".join(own), ""), *guesses]


def size_of(unit: str, ours: str) -> float | None:
    """How many of our unit make one of `unit`; None if it is no unit of that kind."""
    # A file in a legacy code page has lost its °, µ or ².
    for spelt in dict.fromkeys(squashed(unit.replace("\ufffd", it)) for it in "°μ2"):
        for pattern, size in UNITS.get(ours, {re.escape(squashed(ours)): 1.0}).items():
            if re.fullmatch(pattern, spelt):
                return size
    return None


def is_unit(text: str) -> bool:
    return any(size_of(text, ours) for ours in UNITS)


@functools.cache
def _any_column() -> re.Pattern[str]:
    patterns = [(squashed(name), *it.synonyms) for name, it in QUANTITIES.items()]
    return re.compile("|".join(it.lstrip("-") for own in patterns for it in own))


def is_column(header: str) -> bool:
    return header in QUANTITIES or any(
        _any_column().fullmatch(name) and (not is_guess or is_unit(unit))
        for name, unit, is_guess in spellings(header)
    )
