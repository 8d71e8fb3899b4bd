"""The backend that samples on live pyspiel states, with tables that grow as states are met.

Its one kernel is `passes.py`. There `sampler.py` draws a sample onto a `tape.py`, with the help of
`drawing.py` and `following.py`, and `update.py` learns from it. What is learned is in `store.py`,
`baseline_table.py` and `history_table.py`. `backend.py` calls the kernel, and makes room for it.
"""
