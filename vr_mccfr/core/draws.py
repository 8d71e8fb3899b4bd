"""The solver's own random numbers: SplitMix64, and golden-ratio sequences for stratified draws."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vr_mccfr.runtime.jit import Floats, inlined

STEP = np.uint64(0x9E3779B97F4A7C15)
GOLDEN = (5**0.5 - 1) / 2


class RandomGenerator(NamedTuple):
    counter: NDArray[np.uint64]  # [1] the generator's whole state
    phase: Floats  # [sequences] each stratified sequence's next number; empty if independent
    stride: float  # what each draw adds to its sequence, modulo 1


def new_generator(seed: int, sequences: int = 0) -> RandomGenerator:
    counter = np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64)
    phase = np.empty(sequences)
    fill_uniform(counter, phase)
    return RandomGenerator(counter, phase, GOLDEN)


def staggered_generator(seed: int, players: int) -> RandomGenerator:
    """A sequence for each player. Convergence suffers if they visit a leaf at nearly one time."""
    rng = new_generator(seed, players)
    rng.phase[:] = (rng.phase[0] + np.arange(players) / players) % 1
    return rng


def check_phases(rng: RandomGenerator) -> None:
    """For sequences that come from a file."""
    if not np.all((rng.phase >= 0) & (rng.phase < 1)):
        raise ValueError("a stratified sequence is out of range")


@inlined
def scramble(bits: Any) -> Any:
    """SplitMix64's output function, a bijection of 64-bit words."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(counter: NDArray[np.uint64]) -> float:
    counter[0] += STEP
    return float(np.int64(scramble(counter[0]) >> np.uint64(11))) * 2.0**-53


@inlined
def draw(rng: RandomGenerator, sequence: int) -> float:
    """A number in [0, 1): the next of a stratified sequence, or an independent one."""
    if len(rng.phase) == 0:
        return uniform(rng.counter)
    u: float = rng.phase[sequence]
    rng.phase[sequence] = u + rng.stride - np.floor(u + rng.stride)
    return u


def fill_uniform(counter: NDArray[np.uint64], out: Floats) -> None:
    """The next numbers of `uniform`, all at once, which spares a cold start one compilation."""
    states = counter + STEP * np.arange(len(out) + 1, dtype=np.uint64)
    out[:], counter[:] = (scramble(states[1:]) >> np.uint64(11)) * 2.0**-53, states[-1]
