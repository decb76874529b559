"""One file for each kind of fault that shows in the IMU, in a clock, or between two sensors.

A check is a record of state and a kernel. It returns the reason for which a sample is dropped, or
`OK`, and sounds an alarm once it is sure of a cause. The sensor's type has its words.
"""
