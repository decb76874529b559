"""Where a robot is and which way it faces, from an IMU, a magnetometer and GNSS."""
