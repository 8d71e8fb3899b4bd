"""A large game in sequence form, made straight from the walk. It keeps no tree of histories.

`model.py` says when a game goes this way, and builds it. Start there.

    reading.py   notes the rows and leaves that one thread's pieces of the walk come to
    joining.py   puts the threads' notes in the order of a single walk
    leaves.py    the leaves, and the sum over them that threads share
    limits.py    stops a walk that is too long, or has no room
    backend.py   full CFR on the result
    judge.py     its ratings and action values
"""
