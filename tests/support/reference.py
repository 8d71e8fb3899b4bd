"""Slow, direct definitions on pyspiel states, which share no code with the package."""

import collections
import itertools
import math


def states(state):
    yield state
    for action in [] if state.is_terminal() else state.legal_actions():
        yield from states(state.child(action))


def name(state):
    return state.current_player(), state.information_state_string(state.current_player())


def odds(state, sigma):
    """The probability of each legal action, in order. `sigma` maps `name` to such lists."""
    if state.is_chance_node():
        return [probability for _, probability in state.chance_outcomes()]
    return sigma[name(state)]


def cfr_update(game, sigma, player):
    """Equations 1 to 3: r(I, a) for each of the player's information sets and action numbers."""
    regret = collections.defaultdict(float)

    def value(state, others_reach):
        if state.is_terminal():
            return state.returns()[player]
        own, probabilities = state.current_player() == player, odds(state, sigma)
        values = [
            value(state.child(action), others_reach * (1 if own else p))
            for action, p in zip(state.legal_actions(), probabilities, strict=True)
        ]
        mean = sum(p * v for p, v in zip(probabilities, values, strict=True))
        for a, v in enumerate(values if own else []):
            regret[name(state), a] += others_reach * (v - mean)
        return mean

    value(game.new_initial_state(), 1.0)
    return regret


def own_reach(game, sigma, player):
    """The player's probability of playing to each of their information sets."""
    reach = {}

    def visit(state, probability):
        if state.is_terminal():
            return
        own = state.current_player() == player
        if own:
            reach[name(state)] = probability
        for action, p in zip(state.legal_actions(), odds(state, sigma), strict=True):
            visit(state.child(action), probability * (p if own else 1))

    visit(game.new_initial_state(), 1.0)
    return reach


def xi(state, sigma, player, config):
    """The sampling policy at a history."""
    actions = state.legal_actions()
    if config.sampling_policy == "uniform":
        return [1 / len(actions)] * len(actions)
    if config.sampling_policy == "balanced":
        leaves = [sum(s.is_terminal() for s in states(state.child(a))) for a in actions]
        return [count / sum(leaves) for count in leaves]
    epsilon = config.epsilon if state.current_player() == player else 0.0
    return [epsilon / len(actions) + (1 - epsilon) * p for p in odds(state, sigma)]


def samples(state, sigma, player, config):
    """Every sample that is no public one, as (probability, [(state, action number, ξ), ...])."""
    if state.is_terminal():
        return [(1.0, [])]
    below = [samples(state.child(a), sigma, player, config) for a in state.legal_actions()]
    actor = state.current_player()
    if {"outcome": False, "external": actor == player, "chance": actor >= 0}[config.sampling]:
        return [
            (math.prod(q for q, _ in parts), [choice for _, part in parts for choice in part])
            for parts in itertools.product(*below)
        ]
    policy = xi(state, sigma, player, config)
    return [
        (policy[a] * q, [(state, a, policy), *choices])
        for a, rest in enumerate(below)
        for q, choices in rest
        if policy[a] > 0
    ]


def mccfr_update(choices, sigma, player):
    """Equation 5: the regrets of Lanctot's outcome sampling, with no baseline."""
    last, a, _ = choices[-1]
    payoff = last.child(last.legal_actions()[a]).returns()[player]
    q = math.prod(policy[a] for _, a, policy in choices)
    played = [odds(state, sigma)[a] for state, a, _ in choices]
    own = [state.current_player() == player for state, _, _ in choices]
    regret = collections.defaultdict(float)
    for k, (state, sampled, _) in enumerate(choices):
        if own[k]:
            others = math.prod(p for p, mine in zip(played[:k], own, strict=False) if not mine)
            value = others * math.prod(played[k + 1 :]) * payoff / q
            for a in range(len(state.legal_actions())):
                regret[name(state), a] += value * ((a == sampled) - played[k])
    return regret


def shared_samples(game, sigma, player, config):
    """Every sample under shared numbers, as (probability, {place: (low, high)}).

    The k-th deal of any line takes the number at place 2k, and its k-th drawn decision that at
    2k + 1. Each draw narrows the interval in which its number lies.
    """

    def grow(waiting, bounds):
        if not waiting:
            yield math.prod(high - low for low, high in bounds.values()), bounds
            return
        (state, deals, replies), *rest = waiting
        actor = state.current_player()
        children = [] if state.is_terminal() else list(map(state.child, state.legal_actions()))
        follows_all = {"outcome": False, "external": actor == player, "chance": actor >= 0}
        if not children or follows_all[config.sampling]:
            yield from grow([(child, deals, replies) for child in children] + rest, bounds)
            return
        is_deal = state.is_chance_node()
        place = 2 * deals if is_deal else 2 * replies + 1
        ends = itertools.accumulate(xi(state, sigma, player, config), initial=0.0)
        for child, (first, last) in zip(children, itertools.pairwise(ends), strict=True):
            low, high = bounds.get(place, (0.0, 1.0))
            low, high = max(low, first), min(high, last)
            if high - low > 1e-12:
                below = child, deals + is_deal, replies + (not is_deal)
                yield from grow([below, *rest], bounds | {place: (low, high)})

    return grow([(game.new_initial_state(), 0, 0)], {})
