"""Lets kernels play OpenSpiel's own states. The streamed sampler and the walk are built on this.

`cursors.py` is what a kernel sees: a stack of states, and a function that moves it. Start there.

    walking.py     the walk through every history
    pieces.py      cuts that walk up for threads
    providers.py   what Python holds behind a cursor, and the pace at which it calls a kernel
    callbacks.py   a provider that asks pyspiel from Python, for any game on any system
    native.py      a provider that calls the C++ states directly, and the games that it may serve
    abi.py         all that knows how C++ lays out its objects and calls their methods
"""
