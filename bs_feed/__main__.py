"""`python -m bs_feed`, the same as the command `bs-feed`."""

import sys

from bs_feed.cli import main

if __name__ == "__main__":
    sys.exit(main())
