# The columns of CSV files, and the keys of `health()`, `replay --summary` and `evaluate --json`
# with the types of their values. csv_log/ is simulated, and has every optional column too.
required_columns:
  imu: [gx, gy, gz, ax, ay, az]
  mag: [mx, my, mz]
  gnss: [lat, lon]
  velocity: [ve, vn]
  heading: [qw, qx, qy, qz]
  wheel: [speed]
  external: [x, y, z, qw, qx, qy, qz]
estimate_columns: [t, lat, lon, alt, x, y, z, ve, vn, vu, qw, qx, qy, qz, std_e, std_n, std_u, roll,
  pitch, yaw, std_yaw, odom_x, odom_y, odom_z, odom_qw, odom_qx, odom_qy, odom_qz]
health: {inputs: dict, estimate: dict, warnings: list}
input: {topic: str, level: str, message: str, rate_hz: float, age_s: float, received: int, accepted: int,
  rejected: dict, test_ratio: float or NoneType}
imu_input: {clipped: int}
estimate: {level: str, state: str, message: str, dead_reckoning_s: float or NoneType, gyro_bias: list,
  accel_bias: list}
learned:
  eskf: [mag_strength_t, mag_dip_rad, mag_lag_s, gnss_latency_s, gnss_wander_m, wheel_scale]
  ekf: [mag_strength_t, mag_dip_rad, mag_lag_s, gnss_latency_s, gnss_wander_m, wheel_scale]
  ukf: [mag_strength_t, mag_dip_rad, mag_lag_s, gnss_latency_s, gnss_wander_m, wheel_scale]
  simple_eskf: [mag_strength_t, mag_dip_rad, mag_lag_s, gnss_latency_s, gnss_wander_m, wheel_scale]
  complementary: [mag_strength_t, mag_dip_rad, mag_lag_s, compass_deviation_rad, gnss_excess_noise_m]
  attitude_ekf: [mag_strength_t, mag_dip_rad, mag_lag_s]
summary: {log: str, filter: str, smooth: bool, settings: dict, imu_samples: int, estimates: int, duration_s: float,
  filter_seconds: float, datum: list}
score: {horizontal_m: dict, position_m: dict, relative_m: dict, relative_deg: dict, attitude_deg: dict,
  tilt_deg: dict, inside_95: float, median_sigmas: float, position_nees: float, attitude_nees: float,
  coverage: float, alignment: str}
error: {rmse: float, mean: float, median: float, max: float, count: int}
