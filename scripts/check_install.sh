#!/usr/bin/env bash
# Install the last commit in each way that a user would, outside the checkout, and run the result.
# The arguments go to pytest, under `colcon test`.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
bin=$checkout/.venv/bin
husky=$(realpath "${FUSION_ROS_DATA:-.}")/bags/ros1_husky_microstrain_gps/test1.bag
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$checkout" src/fusion_ros

# Takes the `fusion-ros` to run.
replay() {
    "$1" --help >/dev/null
    if [ ! -f "$husky" ]; then
        echo "Replay skipped: FUSION_ROS_DATA holds no Husky bag"
        return
    fi
    rm -f husky.csv husky.html
    "$1" replay "$husky" --set 'imu.rotation_rpy=[1.5708,0,-1.5708]' \
        --out husky.csv --report husky.html
    [ "$(wc -l <husky.csv)" -gt 1000 ]
    [ -s husky.html ]
}

with_pip() (
    echo "== pip install $1"
    unset PYTHONPATH
    "$bin/python" -m venv --clear plain
    plain/bin/python -m pip install --quiet --disable-pip-version-check "$1"
    replay plain/bin/fusion-ros
)

with_colcon() (
    echo "== colcon build $*"
    rm -rf build install
    "$bin/python" -m colcon build --base-paths src --event-handlers console_direct- "$@"
    set +u
    . install/setup.sh
    prefix=install/fusion_ros
    "$bin/python" -c "import fusion_ros; assert fusion_ros.__file__.startswith('$PWD/')"
    for name in complementary ekf eskf ukf imu_filter player; do
        [ -x "$prefix/lib/fusion_ros/${name}_node" ]
    done
    diff -r src/fusion_ros/launch "$prefix/share/fusion_ros/launch"
    diff -r src/fusion_ros/config "$prefix/share/fusion_ros/config"
    [ "$(command -v fusion-ros)" = "$PWD/$prefix/bin/fusion-ros" ]
    replay fusion-ros
)

pip=("$bin/python" -m pip --quiet --disable-pip-version-check)
cp -r src/fusion_ros copy # building a wheel leaves files in its source
"${pip[@]}" wheel --no-deps --wheel-dir wheels ./copy
with_pip wheels/fusion_ros-*.whl
with_pip "git+file://$checkout"

with_colcon --symlink-install
with_colcon
echo "== colcon test"
env -u PYTEST_DISABLE_PLUGIN_AUTOLOAD "$bin/python" -m colcon test --base-paths src \
    --event-handlers console_direct+ --return-code-on-test-failure --pytest-args "$@"
