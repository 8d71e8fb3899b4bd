"""NashConv by an exact best response in sequence form."""

from vr_mccfr.compiled import payoffs, sequence_form
from vr_mccfr.compiled.sequence_form import SequenceForm
from vr_mccfr.compiled.tree import Tree
from vr_mccfr.jit import ONE, Floats, Indices, bind, kernel, unsigned


class Judge:
    """Rates strategies over the slots of `tree`.

    Responders know what they know in `real`: the same game under its own information states,
    which is `tree` itself unless the solver uses an abstraction.
    """

    def __init__(self, tree: Tree, real: Tree) -> None:
        self.infostates, self.histories = tree.infostates, len(tree)
        policy = sequence_form.build(tree)
        responder = policy if real is tree else sequence_form.build(real, opponents=tree)
        self._arguments = (policy, responder, real.infostates.start, real is tree)
        self._nash_conv = bind(_nash_conv, *self._arguments, tree.uniform)

    def nash_conv(self, strategy: Floats) -> float:
        return max(float(self._nash_conv(*self._arguments, strategy)), 0.0)


@kernel
def _nash_conv(
    policy: SequenceForm, responder: SequenceForm, start: Indices, same: bool, strategy: Floats
) -> float:
    players = unsigned(len(policy.first) - 1)
    for player in range(players):
        sequence_form.realize(policy, strategy, player)
    total, value = 0.0, responder.value
    for player in range(players):
        empty, end = responder.first[player], responder.first[player + ONE]
        for s in range(empty, end):
            value[s] = payoffs.row_value(responder.payoffs, s, policy.reach)
        for s in range(policy.first[player], policy.first[player + ONE]):
            own = value[s] if same else payoffs.row_value(policy.payoffs, s, policy.reach)
            total -= policy.reach[s] * own
        row, s = unsigned(responder.player_rows[player + ONE]), unsigned(end)
        while row > responder.player_rows[player]:
            row -= ONE
            actions = start[row + ONE] - start[row]
            s -= actions
            best = value[s]
            for a in range(ONE, actions):
                best = max(best, value[s + a])
            value[responder.parent[s]] += best
        total += value[empty]
    return total
