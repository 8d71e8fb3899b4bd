"""Runs the command line, for `python -m vr_mccfr`."""

import sys

from vr_mccfr.commands import main

sys.exit(main())
