"""`python -m tasks` is `psybci`, for an environment whose scripts are not on the PATH."""

import sys

from tasks.runtime.cli import main

sys.exit(main())
