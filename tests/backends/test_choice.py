"""Which backend and sampler a game and some options lead to. A seed's results depend on that."""

import warnings

import pytest
from card_games import limit

from vr_mccfr import Solver, poker

CAPPED = {"max_histories": 5_000}
REQUESTS = [
    ("fastest", {}),
    ("auto", CAPPED),
    ("vr-mccfr+", CAPPED),
    ("cfr+", CAPPED),
    ("auto", CAPPED | {"sampling": "outcome"}),
]
RIVER = poker.spot("Ks7h2d9c3s", ("AA,65s", "QQ"), pot=2, stack=2, bets="a")

# For each game, the outcome of each request above.
WALKED = "compiled full, compiled public, compiled public, compiled full, compiled outcome"
STREAMED = "streaming outcome, streaming outcome, streaming outcome, refused, streaming outcome"
CHOICES = [
    ("kuhn_poker", WALKED),
    ("matrix_rps", WALKED),
    (limit(2, 3, 1, "0 1"), WALKED),
    ("liars_dice", "hands full, streaming external, streaming outcome, refused, streaming outcome"),
    (
        "goofspiel(num_cards=5,imp_info=True)",
        "graph full, streaming external, streaming outcome, refused, streaming outcome",
    ),
    (
        "flop_holdem(numRanks=3)",
        "cards full, streaming external, streaming outcome, cards full, streaming outcome",
    ),
    (RIVER, "cards full, cards full, compiled public, cards full, compiled outcome"),
    ("chess", STREAMED),
    ("tarok", STREAMED),
]


def choice(game, algorithm, options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*falls back to outcome sampling")
        try:
            config = Solver(game, algorithm, **options).config
        except ValueError as error:
            assert "sampling='full' is not offered by the streaming backend" in str(error)
            return "refused"
    return f"{config.backend} {config.sampling}"


@pytest.mark.parametrize(("game", "expected"), CHOICES, ids=[str(game)[:12] for game, _ in CHOICES])
def test_the_choice_of_backend(game, expected):
    assert [choice(game, *request) for request in REQUESTS] == expected.split(", ")
