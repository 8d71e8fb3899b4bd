"""Small poker games, and a brute force that remembers the order of the cards."""

import collections

import numpy as np

from vr_mccfr.games import loading


def limit(suits, ranks, hole, board, raises=1, first="1 2 1 1", blind="1 1"):
    rounds = len(board.split())
    return loading.load(
        f"universal_poker(betting=limit,numRounds={rounds},blind={blind},raiseSize=1 2 2 4,"
        f"firstPlayer={first},maxRaises={' '.join([str(raises)] * 4)},numSuits={suits},"
        f"numRanks={ranks},numHoleCards={hole},numBoardCards={board} 0)"
    )


def no_limit(suits, ranks, hole, board, stack, abstraction="fcpa", blind="2 1"):
    return loading.load(
        f"universal_poker(betting=nolimit,numRounds={len(board.split())},blind={blind},"
        f"stack={stack},firstPlayer=2 1 1 1,numSuits={suits},numRanks={ranks},numHoleCards={hole},"
        f"numBoardCards={board} 0,bettingAbstraction={abstraction})"
    )


def scramble(solver, seed=0):
    """Gives a solver an arbitrary average strategy, in which some actions are never played."""
    average = solver._backend.tables["average"]
    average[:] = np.random.default_rng(seed).normal(0.8, 1, len(average)).clip(0)
    return solver


def brute_force(game, probabilities):
    """Values, best responses, size and action values, from every history and no product code.

    A player knows their own cards and every public move. Cards that come together are a set.
    """
    worth = collections.defaultdict(float)  # of each (information state, action), or (player,)
    rows, mass, histories = {}, collections.defaultdict(float), 0

    def walk(state, public, pending, others, last):
        nonlocal histories
        histories += 1
        if state.is_terminal():
            for player, payoff in enumerate(state.returns()):
                worth[last[player]] += others[player] * payoff
        elif state.is_chance_node():
            dealt = all(map(len, private(state)))
            for card, odds in state.chance_outcomes():
                seen = pending | {card} if dealt else pending
                walk(state.child(card), public, seen, [odds * each for each in others], last)
        else:
            player, public = state.current_player(), (*public, frozenset(pending))
            key = player, private(state)[player], public
            if key not in rows:
                rows[key] = last[player], probabilities(state), state
            mass[key] += others[player]
            for action, odds in rows[key][1].items():
                reach = [each * (1 if p == player else odds) for p, each in enumerate(others)]
                moves = [(key, action) if p == player else each for p, each in enumerate(last)]
                walk(state.child(action), (*public, action), frozenset(), reach, moves)

    def private(state):
        if hasattr(game, "dealt_cards"):
            if len(state.history()) < opening:
                return (), ()
            return [frozenset(cards) for cards in game.dealt_cards(state.history())[0]]
        history, size = state.history(), game.get_parameters()["numHoleCards"]
        if len(history) < 2 * size:
            return (), ()
        return frozenset(history[:size]), frozenset(history[size : 2 * size])

    if hasattr(game, "dealt_cards"):
        state = game.new_initial_state()
        while not state.is_terminal():
            state.apply_action(state.legal_actions()[0])
        opening = game.dealt_cards(state.history())[1]
    walk(game.new_initial_state(), (), frozenset(), [1.0, 1.0], [(0,), (1,)])
    mean, best = worth.copy(), worth.copy()
    for key, (parent, strategy, _) in reversed(rows.items()):
        mean[parent] += sum(odds * mean[key, action] for action, odds in strategy.items())
        best[parent] += max(best[key, action] for action in strategy)
    action_values = [
        (
            state,
            {action: mean[key, action] / mass[key] for action in strategy} if mass[key] else None,
        )
        for key, (_, strategy, state) in rows.items()
    ]
    return Found(
        [mean[0,], mean[1,]], (best[0,] + best[1,]) / 2, (histories, len(rows)), action_values
    )


Found = collections.namedtuple("Found", "values exploitability size action_values")
