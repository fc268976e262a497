"""What the compiled searches share: places on a grid, and the bends of a step's cash."""

import numpy as np

from ...data.description import Array
from .jit import inlined
from .site import SNAP, Plant, Terms, bends, cash_per_hour, intake_range, net_mw, traded_mw

MOST_BENDS = 7
AIMS = (np.inf, 0.0, -np.inf)
"""The net power to aim for with the wind: use all, trade nothing, or use none. One of them is always best."""


@inlined
def locate(grid: Array, point: float) -> tuple[int, float]:
    """The interval of a nearly even grid that holds a point, and the share of it below the point."""
    last = len(grid) - 2
    at = min(max(int((point - grid[0]) / (grid[-1] - grid[0]) * (last + 1)), 0), last)
    while at > 0 and grid[at] > point:
        at -= 1
    while at < last and grid[at + 1] <= point:
        at += 1
    return at, (point - grid[at]) / (grid[at + 1] - grid[at])


@inlined
def place(levels: Array, level: float) -> tuple[int, float]:
    """As `locate`, but a level on the grid has share 0, and one outside it has index -1."""
    snap = SNAP * levels[-1]
    if not levels[0] - snap <= level <= levels[-1] + snap:
        return -1, 0.0
    at, share = locate(levels, level)
    if levels[at + 1] - level <= snap:
        return at + 1, 0.0
    return at, share if level - levels[at] > snap else 0.0


@inlined
def between(table: Array, at: int, share: float) -> float:
    return table[at] if share == 0 else (1 - share) * table[at] + share * table[at + 1]


@inlined
def move_for(plant: Plant, intake: float) -> float:
    table, low, high = plant.intake_mw, 0, len(plant.intake_mw) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table[middle] <= intake else (low, middle)
    return between(plant.moves, low, (intake - table[low]) / (table[high] - table[low]))


@inlined
def list_bends(plant: Plant, terms: Terms, wind: float, moves: Array, intakes: Array) -> int:
    """List the distinct feasible bends and limits in rising order, and give their number."""
    low, high = intake_range(wind, terms)
    intake, count = low, 0
    while intake <= high:
        moves[count], intakes[count] = move_for(plant, intake), intake
        count += 1
        following = high
        for bend in bends(wind, terms):
            if intake + SNAP * (high - low) < bend < following:
                following = bend
        if following - intake <= SNAP * (high - low):
            break
        intake = following
    return count


@inlined
def cash_line(intake: float, wind: float, aim: float, terms: Terms, hours: float) -> tuple[float, float, float]:
    """An action's cash is energy * price + rest. Give those two, and the wind that it uses."""
    net = net_mw(intake, wind, aim, terms)
    sold, bought = traded_mw(net, terms)
    return hours * (sold - bought), hours * cash_per_hour(intake, net, 0.0, terms), net + intake
