"""The relative names on which the nodes listen, by the name of the flag that chooses another."""

INPUT_TOPICS = {
    "imu_topic": "imu/data_raw",
    "mag_topic": "imu/mag",
    "gnss_topic": "gps/fix",
    "velocity_topic": "gps/vel",
    "heading_topic": "gps/heading",
    "wheel_topic": "wheel/odometry",
    "external_topic": "external/odometry",
}
