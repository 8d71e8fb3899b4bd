"""A poker game as one betting tree and its boards, with suits merged."""
