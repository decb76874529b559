"""The containers that bags come in: MCAP, SQLite and ROS 1's.

They are read here, and not through `rosbags`, for two things that a library for whole bags does
not give: a file that was cut short is read as far as it goes, and memory does not grow with the
number of messages. The tests hold these readers against `rosbags`.
"""
