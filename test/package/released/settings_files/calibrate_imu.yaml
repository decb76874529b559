# From `fusion-ros calibrate imu` on rest.
# At rest for 3600 s, at 20 Hz.
/**:
  ros__parameters:
    imu.gyro_noise: 0.00020003
    imu.gyro_bias_walk: 9.3157e-06
    imu.accel_noise: 0.0020026
    imu.accel_bias_walk: 0.0001926
