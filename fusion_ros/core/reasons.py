"""Why a sample is dropped before it reaches the estimator."""

NAMES = (
    "ok",
    "invalid",  # NaN, or no possible value
    "duplicate",
    "out_of_order",
    "stray_stamp",
    "no_stamp",
    "too_late",
    "too_early",
    "no_imu",  # there was no IMU sample near its time
    "overflow",
    "units",
    "no_gravity",
    "no_fix",
    "unknown_status",
    "null_island",
    "frozen",
    "spike",
    "wrong_frame",
    "disabled",
    "unused",
    "failed",  # its plugin has
    "outvoted",  # by the other IMUs
)
(
    OK,
    INVALID,
    DUPLICATE,
    OUT_OF_ORDER,
    STRAY_STAMP,
    NO_STAMP,
    TOO_LATE,
    TOO_EARLY,
    NO_IMU,
    OVERFLOW,
    UNITS,
    NO_GRAVITY,
    NO_FIX,
    UNKNOWN_STATUS,
    NULL_ISLAND,
    FROZEN,
    SPIKE,
    WRONG_FRAME,
    DISABLED,
    UNUSED,
    FAILED,
    OUTVOTED,
) = range(len(NAMES))
COUNT = len(NAMES)
