"""`python -m fusion_ros` is `fusion-ros`."""

import sys

from fusion_ros.commands.cli import main

if __name__ == "__main__":
    sys.exit(main())
