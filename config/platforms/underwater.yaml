# An ROV or an AUV, with an IMU, a magnetometer, a Doppler log and a pressure sensor.
/**:
  ros__parameters:
    platform: any             # thrusters and currents move it sideways
    use_mag: true             # with no fixes, nothing else knows north
    twist.topic: dvl/twist    # the velocity over the bottom, in the log's own axes
    depth.topic: depth        # FluidPressure
    depth.density: 1025.0     # kg/m³; 997 in fresh water

    # Only where /tf_static does not give the log's mounting; these axes are forward, right and down:
    # twist.rotation_rpy: [3.14159, 0.0, 0.0]    # rad

    # Acoustic positioning, as a pose in map:
    # pose.topic: usbl/pose
    # pose.use: [x, y]
