"""``python -m varsel``: the command line."""

import sys

from varsel._cli import main

if __name__ == "__main__":
    sys.exit(main())
