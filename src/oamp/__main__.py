"""``python -m oamp``."""

import sys

from oamp.cli import main

if __name__ == "__main__":
    sys.exit(main())
