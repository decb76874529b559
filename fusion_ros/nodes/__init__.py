"""The only place that imports ROS: messages in, messages out."""
