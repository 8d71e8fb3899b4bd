"""Runs `vr-mccfr show` from a clone, installed or not."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from vr_mccfr_launcher import main

if __name__ == "__main__":
    sys.exit(main(["show", *sys.argv[1:]]))
