"""`python -m seistomo`."""

import sys

from seistomo._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
