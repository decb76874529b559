"""Logs of text: CSV as programs, phones and spreadsheets save it, NMEA, and RTKLIB's solutions.

`roles` finds each sensor's file, `table` cuts it into cells, `columns` finds the sensor's among
them by the words in `vocabulary`, and `source` turns those into SI units and, by `stamps`, into
nanoseconds.
"""
