"""EFG text as a record stores it: a file's own, or that of a game which OpenSpiel parsed."""

from collections.abc import Mapping
from typing import Any

import pyspiel

from vr_mccfr.games import gambit
from vr_mccfr.games.gambit import efg, tree
from vr_mccfr.games.gambit.game import NAME, TreeGame
from vr_mccfr.games.gambit.tokens import Tokens
from vr_mccfr.games.identity import instances


def is_efg(game: pyspiel.Game) -> bool:
    """Whether the game came from an `.efg` text, through our parser or OpenSpiel's."""
    if instances.has_python_class(game):
        return isinstance(game, TreeGame)
    return bool(game.get_type().short_name == NAME)


def store(game: pyspiel.Game) -> dict[str, Any]:
    """Returns the fields that such a game adds to its record."""
    from_our_parser = isinstance(game, TreeGame)
    fields: dict[str, Any] = {
        "string": NAME,
        "parameters": {},
        "efg": game.tree.text if from_our_parser else write(game),
    }
    if from_our_parser and not game.tree.exported:
        fields["dialect"] = "gambit"
    return fields


def build(record: Mapping[str, Any], origin: str) -> pyspiel.Game:
    """Returns the game of a record. `origin` names the file in error messages."""
    if record.get("dialect") == "gambit":
        return gambit.parse(record["efg"], origin)
    return TreeGame(efg.read(Tokens(record["efg"], origin, escapes=False), exported=True))


def same(first: Mapping[str, Any], second: Mapping[str, Any], origin: str) -> bool:
    """Whether two records hold trees that play alike."""
    if all(first.get(field) == second.get(field) for field in ("efg", "dialect")):
        return True
    return tree.same(build(first, origin).tree, build(second, origin).tree)


def write(game: pyspiel.Game) -> str:
    """Returns text for a game from OpenSpiel's parser, with its actions and information states."""
    players = " ".join(f'"{player + 1}"' for player in range(game.num_players()))
    lines = [f'EFG 2 R "" {{ {players} }}']
    stack = [game.new_initial_state()]
    while stack:
        state = stack.pop()
        player = state.current_player()
        fresh = len(lines)  # a number that no other outcome or set of chance's has
        if state.is_terminal():
            payoffs = " ".join(map(repr, state.returns()))
            lines.append(f't "" {fresh} "" {{ {payoffs} }}')
            continue
        names = [f'"{state.action_to_string(player, a)}"' for a in state.legal_actions()]
        if state.is_chance_node():
            pairs = zip(names, state.chance_outcomes(), strict=True)
            outcomes = " ".join(f"{name} {probability!r}" for name, (_, probability) in pairs)
            lines.append(f'c "" {fresh} "" {{ {outcomes} }} 0')
        else:
            # The string is "actor-viewer-number-name".
            _, _, number, label = state.information_state_string(player).split("-", 3)
            lines.append(f'p "" {player + 1} {number} "{label}" {{ {" ".join(names)} }} 0')
        stack.extend(state.child(action) for action in reversed(state.legal_actions()))
    return "\n".join(lines) + "\n"
