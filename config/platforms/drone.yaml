# A multicopter or an aeroplane, with an IMU, GNSS and a magnetometer.
/**:
  ros__parameters:
    platform: any    # it flies sideways, or the wind carries it so
    use_mag: true    # in a hover, motion says nothing of the heading
