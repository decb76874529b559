"""The scorecards behind `make score`."""
