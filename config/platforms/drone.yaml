# A multicopter or an aeroplane, with an IMU, GNSS, a magnetometer and a barometer.
/**:
  ros__parameters:
    platform: any       # it flies sideways, or the wind carries it so
    use_mag: true       # in a hover, motion says nothing of the heading
    baro.topic: baro    # FluidPressure; it holds the height while there are no fixes

    # A second IMU, and optical flow as a velocity in the sensor's axes:
    # imu2.topic: imu2/data_raw
    # twist.topic: flow/twist
    # twist.use: [vx, vy]
