"""`python -m jaxendo` is the command line."""

import sys

from jaxendo.cli import main

if __name__ == "__main__":
    sys.exit(main())
