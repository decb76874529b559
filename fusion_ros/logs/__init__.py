"""Bags and CSV files, in and out."""

from fusion_ros.logs.log import Log, open_log
from fusion_ros.logs.topics import TopicChoice
from fusion_ros.logs.writers.csv_log import write_csv_log

__all__ = ["Log", "TopicChoice", "open_log", "write_csv_log"]
