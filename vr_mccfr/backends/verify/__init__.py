"""Whether an inferred model is the game.

`side_by_side` plays the same moves in a model and in pyspiel. `doubts` decides how far to do that,
and says what remains unsure. `known_games` need none of it. What there is to compare is in the
`claims` module of each backend that infers.
"""
