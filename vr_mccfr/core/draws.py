"""The solver's own random numbers: SplitMix64, and golden-ratio sequences for stratified draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vr_mccfr.runtime.jit import Array, Floats, Ints, Unsigned, inlined

Counter = NDArray[np.uint64]  # [1] the whole state of SplitMix64

STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_FACTOR = np.uint64(0x94D049BB133111EB)
GOLDEN = (5**0.5 - 1) / 2


class RandomGenerator(NamedTuple):
    """A source of numbers in [0, 1) that kernels can draw from."""

    counter: Counter  # [1] the generator's whole state
    phase: Floats  # [sequences] each stratified sequence's next number; empty if independent
    stride: float  # what each draw adds to its sequence, modulo 1

    def state(self) -> dict[str, Array]:
        """Returns the live arrays that drawing changes, under their names in a checkpoint."""
        return {"counter": self.counter, "phase": self.phase}


def new_generator(seed: int, sequences: int = 0) -> RandomGenerator:
    """Returns a generator with so many stratified sequences, or with none for independent draws."""
    counter = np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64)
    phase = np.empty(sequences)
    fill_uniform(counter, phase)
    return RandomGenerator(counter, phase, GOLDEN)


def staggered_generator(seed: int, players: int) -> RandomGenerator:
    """Returns a generator with a stratified sequence for each player, evenly spaced.

    Convergence suffers if the players visit a leaf at nearly the same time.
    """
    rng = new_generator(seed, players)
    rng.phase[:] = (rng.phase[0] + np.arange(players) / players) % 1
    return rng


def check_phases(phase: Floats) -> None:
    """Raises `ValueError` unless the sequences that came from a file are all in [0, 1)."""
    if not np.all((phase >= 0) & (phase < 1)):
        raise ValueError("a stratified sequence is out of range")


@inlined
def scramble(bits: Unsigned) -> Unsigned:
    """Applies SplitMix64's output function, a bijection of 64-bit words, to a word or an array."""
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_FACTOR
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_FACTOR
    return bits ^ (bits >> np.uint64(31))


def unscramble(bits: Ints) -> Ints:
    """Undoes `scramble` on an array of words."""
    for shift, factor in ((31, _SECOND_FACTOR), (27, _FIRST_FACTOR), (30, 1)):
        bits = bits ^ (bits >> shift) ^ (bits >> 2 * shift)
        bits *= np.uint64(pow(int(factor), -1, 2**64))
    return bits


@inlined
def uniform(counter: Counter) -> float:
    """Returns an independent number in [0, 1), and advances the counter."""
    counter[0] += STEP
    return number_at(counter[0])


@inlined
def number_at(state: Unsigned) -> float:
    """Returns the number in [0, 1) that the generator gives in this state."""
    return float(np.int64(scramble(state) >> np.uint64(11))) * 2.0**-53


@inlined
def draw(rng: RandomGenerator, sequence: int) -> float:
    """Returns a number in [0, 1): the next of a stratified sequence, or an independent one."""
    if len(rng.phase) == 0:
        return uniform(rng.counter)
    u: float = rng.phase[sequence]
    rng.phase[sequence] = u + rng.stride - np.floor(u + rng.stride)
    return u


def fill_uniform(counter: Counter, out: Floats) -> None:
    """Fills `out` with the next numbers of `uniform`, in NumPy, which needs no compiling."""
    states = counter + STEP * np.arange(len(out) + 1, dtype=np.uint64)
    out[:] = (scramble(states[1:]) >> np.uint64(11)) * 2.0**-53
    counter[:] = states[-1]
