# A wheeled robot outdoors, with an IMU, GNSS and, if it has them, wheel encoders.
/**:
  ros__parameters:
    platform: wheeled    # it goes where its wheels point; not so with mecanum or omni wheels

    # If the IMU works out its own heading, that gives ours at rest:
    # orientation.topic: imu/data
