"""What an instrument asks of a model."""

from dataclasses import dataclass
from enum import IntEnum

from greeksmith_engine.numerics.compiler import Array


class Smoothness(IntEnum):
    """How many times a payoff can be differentiated path by path."""

    JUMPING = 0
    KINKED = 1
    SMOOTH = 2


@dataclass(frozen=True)
class Timeline:
    """The times, in years, at which a contract observes prices and pays."""

    observed: Array
    """When prices are read. A time of 0 reads the spot."""
    paid: Array
    """When money may change hands."""
    continuous: bool = False
    """Whether the path between those times matters, up to the last of them."""
    extremes: bool = False
    """Whether each step needs a further random number, for its highest or lowest price."""
    joint_extremes: bool = False
    """Whether several extremes matter together, which have their joint law on short steps only."""
