"""`python -m ecosweep`, the same as the command `ecosweep`."""

import sys

from ecosweep.cli import main

sys.exit(main())
