# A boat, with an IMU, GNSS, and a magnetometer or two antennas.
/**:
  ros__parameters:
    platform: any        # current and wind carry it sideways
    use_mag: true        # on a steady course, motion says nothing of the heading
    two_d_mode: false    # it rolls and pitches, and its sensors with it

    # With two antennas on gps/heading, whose baseline points to port:
    # heading.offset: 1.5708    # rad
