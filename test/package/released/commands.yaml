# Each command's flags, with every choice or else a value that fits.
inspect: [--config=a.yaml, --set=history=2, --imu-topic=/a, --mag-topic=/a, --gnss-topic=/a, --velocity-topic=/a,
  --heading-topic=/a, --wheel-topic=/a, --external-topic=/a, --write-config=a.yaml]
replay: [--filter=eskf, --filter=ekf, --filter=ukf, --filter=complementary, --filter=attitude_ekf,
  --filter=simple_eskf, --config=a.yaml, --set=history=2, --imu-topic=/a, --mag-topic=/a, --gnss-topic=/a,
  --velocity-topic=/a, --heading-topic=/a, --wheel-topic=/a, --external-topic=/a, --out=a.csv, --smooth,
  --summary=a.json, --report=a.html]
evaluate: [--filter=eskf, --filter=ekf, --filter=ukf, --filter=complementary, --filter=attitude_ekf,
  --filter=simple_eskf, --config=a.yaml, --set=history=2, --imu-topic=/a, --mag-topic=/a, --gnss-topic=/a,
  --velocity-topic=/a, --heading-topic=/a, --wheel-topic=/a, --external-topic=/a, --all, --smooth,
  --skip=5, --json=a.json, --truth=a.csv, --truth-topic=/a, --truth-offset=5, --align=none, --align=yaw,
  --align=rigid, --delta=5, --also=a.csv, --gap=5, --period=5]
calibrate mag: [--config=a.yaml, --set=history=2, --imu-topic=/a, --mag-topic=/a, --gnss-topic=/a,
  --velocity-topic=/a, --heading-topic=/a, --wheel-topic=/a, --external-topic=/a, --out=a.yaml, --plot=a.png]
calibrate imu: [--config=a.yaml, --set=history=2, --imu-topic=/a, --mag-topic=/a, --gnss-topic=/a,
  --velocity-topic=/a, --heading-topic=/a, --wheel-topic=/a, --external-topic=/a, --out=a.yaml, --plot=a.png]
migrate: [--out=a.yaml]
example: [train_order_0, train_order_1, planar_robot, one_axis_imu, radar, --out=a.png, --method=linear,
  --method=extended, --method=unscented, --smooth, --seed=1]
