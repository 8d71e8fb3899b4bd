"""The names that `algorithms` imports until it takes them from `warm_start`."""

from vr_mccfr.backends.streaming.waiting import Rows, check_size

__all__ = ["Rows", "check_size"]
