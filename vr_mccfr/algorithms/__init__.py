"""OpenSpiel's solvers and measures under their own names. See docs/open_spiel.md.

    from vr_mccfr.algorithms import cfr, exploitability  # was open_spiel.python.algorithms

A module that is not replaced here is OpenSpiel's own.
"""

from vr_mccfr.algorithms import _forwarding

_forwarding.register()
