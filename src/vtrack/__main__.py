"""`python -m vtrack`."""

import sys

from vtrack.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
