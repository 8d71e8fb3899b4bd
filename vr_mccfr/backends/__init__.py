"""The ways to hold a game and run CFR on it. Start at `protocol.py`.

    tree/        a game that was walked in full; users know it as `compiled`
    hands/       private hands and a public tree, as in Liar's Dice
    graph/       histories that merge into positions, as in phantom tic-tac-toe
    cards/       two-player poker
    streaming/   no model: each pass plays the game's own states

`choice.py` says which is tried when, `auto.py` fills in its options, and `planning.py` builds it.
`verify/` checks the models that are inferred, and `strings/` finds rows by their keys. The other
modules serve all backends.
"""
