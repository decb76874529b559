"""The containers that bags come in: MCAP, SQLite and ROS 1's.

They are read here for what `rosbags` and `mcap` don't give: a file that was cut short is read as
far as it goes, memory stays bounded, and no package from pip is needed. docs/files.md has the
measurements. The tests hold these readers against files that those libraries write.
"""
