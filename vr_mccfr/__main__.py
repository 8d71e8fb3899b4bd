import sys

from vr_mccfr.commands import main

sys.exit(main())
