"""The best move from every level, in one step and one state of price and wind. Compiled into the kernels.

Between levels the value of the future is linear, so the best move ends on a level or sits at a bend of the cash.
Both searches are exact whatever the future's shape. For wind state `w` and price state `k`, each takes `future[cell]`
and writes to `value[cell]` the mean over the jumps of the best total. If `target` is not empty they also record, by
level, capacity and jump, the level to move to (NaN if there is none) and the wind to use. They work in `scratch`.
"""

import numpy as np

from ...data.description import Array
from .jit import helper
from .site import (
    ROUNDING,
    RUIN,
    SNAP,
    Plant,
    Step,
    Terms,
    bends,
    cash_per_hour,
    intake_range,
    net_mw,
    terms_of,
    traded_mw,
)

_MOST_BENDS = 7


@helper
def locate(grid: Array, point: float) -> tuple[int, float]:
    """The interval of a nearly even grid that holds a point, and the share of it below the point."""
    last = len(grid) - 2
    at = min(max(int((point - grid[0]) / (grid[-1] - grid[0]) * (last + 1)), 0), last)
    while at > 0 and grid[at] > point:
        at -= 1
    while at < last and grid[at + 1] <= point:
        at += 1
    return at, (point - grid[at]) / (grid[at + 1] - grid[at])


@helper
def place(levels: Array, level: float) -> tuple[int, float]:
    """As `locate`, but a level on the grid has share 0, and one outside it has index -1."""
    snap = SNAP * levels[-1]
    if not levels[0] - snap <= level <= levels[-1] + snap:
        return -1, 0.0
    at, share = locate(levels, level)
    if levels[at + 1] - level <= snap:
        return at + 1, 0.0
    return at, share if level - levels[at] > snap else 0.0


@helper
def between(table: Array, at: int, share: float) -> float:
    return table[at] if share == 0 else (1 - share) * table[at] + share * table[at + 1]


@helper
def _list_bends(plant: Plant, terms: Terms, wind: float, moves: Array, intakes: Array) -> tuple[int, int]:
    """List the distinct feasible bends and limits in rising order. Give their number, and the smallest move's place."""
    low, high = intake_range(wind, terms)
    intake, count, idle = low, 0, 0
    while intake <= high:
        at, share = locate(plant.intake_mw, intake)
        moves[count], intakes[count] = between(plant.moves, at, share), intake
        idle = count if abs(moves[count]) < abs(moves[idle]) else idle
        count += 1
        following = high
        for bend in bends(wind, terms):
            if intake + SNAP * (high - low) < bend < following:
                following = bend
        if following - intake <= SNAP * (high - low):
            break
        intake = following
    return count, idle


@helper
def _aims(price: float, wind: float, terms: Terms) -> tuple[float, float]:
    """The net power to aim for with the wind; two different aims if either could be best. Ties use the wind."""
    selling = (price - terms.sell_fee) * terms.efficiency + terms.credit
    buying = (price + terms.buy_fee) / terms.efficiency + terms.credit
    if selling >= 0 or wind == terms.firm * wind:
        return np.inf, -np.inf if buying < 0 and wind > terms.firm * wind else np.inf
    return (0.0, 0.0) if buying >= 0 else (-np.inf, -np.inf)


@helper
def _look_up(
    levels: Array, worth: Array, rise: Array, first: int, last: int, retention: float, move: float, out: Array
) -> None:
    """The worth of where one move leads from every level. The future is feasible from level `first` to `last`."""
    snap, at = SNAP * levels[-1], np.uintp(first)  # unsigned indices spare a test for counting from the end
    low, high = (levels[first] - snap, levels[last] + snap) if last >= 0 else (np.inf, -np.inf)
    for i in range(len(levels)):
        level = retention * levels[i] + move
        out[i] = -np.inf
        if low <= level <= high:
            while at < np.uintp(last) and levels[at + np.uintp(1)] <= level + snap:
                at += np.uintp(1)
            out[i] = worth[at] + rise[at] * (level - levels[at])


@helper
def by_peaks(
    plant: Plant, now: Step, w: int, k: int, future: Array, value: Array, target: Array, used: Array, scratch: Array
) -> None:
    """The search where cash is linear in the move between bends.

    On one piece the total is future + slope * level, and its maximum over any window lies at an end of the window,
    which is a bend, or at a local peak. Peaks are few, and one serves every start whose window holds it.
    """
    levels, worth, size, record = plant.levels, future, len(plant.levels), len(target) > 0
    terms, wind, prices, weights = terms_of(now.terms), now.winds[w], now.prices[k], now.weights
    moves, intakes, cash, slopes, rise = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    best, goal, blown, after = scratch[5], scratch[6], scratch[7], scratch[8:]
    count, idle = _list_bends(plant, terms, wind, moves, intakes)
    first, last, scale = size, -1, 0.0
    for i in range(size):
        value[i], rise[i] = -now.holding[i], 0.0
        if worth[i] > -np.inf:
            first, last, scale = min(first, i), i, max(scale, abs(worth[i]))
    flat = ROUNDING * scale * size / (levels[-1] - levels[0])
    steepest, gentlest, concave = -np.inf, np.inf, True
    for i in range(first, last):
        rise[i] = (worth[i + 1] - worth[i]) / (levels[i + 1] - levels[i])
        concave = concave and rise[i] <= gentlest + flat
        steepest, gentlest = max(steepest, rise[i]), min(gentlest, rise[i])

    # What each bend leads to does not depend on the price.
    for b in range(count):
        _look_up(levels, worth, rise, first, last, plant.retention, moves[b], after[b])

    snap, done = SNAP * levels[-1], 0
    for j in range(len(prices)):
        if j + 1 < len(prices) and prices[j + 1] == prices[j]:
            continue
        for i in range(size):
            best[i], goal[i] = -np.inf, np.nan
        aims = _aims(prices[j], wind, terms)
        for turn in range(1 if aims[0] == aims[1] else 2):
            aim, tie = aims[turn], 0.0
            for b in range(count):
                net = net_mw(intakes[b], wind, aim, terms)
                cash[b] = plant.hours * cash_per_hour(intakes[b], net, prices[j], terms)
                # A recorded move must beat the one before by more than rounding, so ties leave the storage idle.
                tie = max(tie, ROUNDING * (scale + abs(cash[b])) * record)
            for b in range(count - 1):
                slopes[b] = (cash[b + 1] - cash[b]) / (moves[b + 1] - moves[b])

            for turn_of_bend in range(count):
                b = (idle + turn_of_bend) % count
                better_above = b < count - 1 and slopes[b] + gentlest > flat
                if b != idle and (better_above or (b > 0 and slopes[b - 1] + steepest < -flat)):
                    continue
                leads_to, gain, move = after[b], cash[b], moves[b]
                if record:
                    wind_used = net_mw(intakes[b], wind, aim, terms) + intakes[b]
                    for i in range(size):
                        if leads_to[i] + gain > best[i] + tie:
                            best[i], goal[i] = leads_to[i] + gain, plant.retention * levels[i] + move
                            blown[i] = wind_used
                else:
                    for i in range(size):
                        total = leads_to[i] + gain
                        best[i] = total if total > best[i] else best[i]

            for b in range(count - 1 if last >= 0 else 0):
                slope, low, high = slopes[b], first, last
                if slope + gentlest > flat:
                    low = last
                elif slope + steepest <= flat:
                    high = first
                while concave and low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if slope + rise[middle] > flat else (low, middle)
                for peak in range(low, high + 1):
                    if (peak < high and slope + rise[peak] > flat) or (peak > low and slope + rise[peak - 1] <= flat):
                        continue
                    lowest = (levels[peak] - moves[b + 1] - snap) / plant.retention
                    for i in range(locate(levels, min(max(lowest, levels[0]), levels[-1]))[0], size):
                        extra = levels[peak] - plant.retention * levels[i] - moves[b]
                        if extra < -snap:
                            break
                        total = worth[peak] + cash[b] + slope * extra
                        if levels[i] >= lowest and total > best[i] + tie:
                            best[i], goal[i] = total, levels[peak]
                            if record:
                                intake = between(intakes, b, extra / (moves[b + 1] - moves[b]))
                                blown[i] = net_mw(intake, wind, aim, terms) + intake

        weight = 0.0
        for same in range(done, j + 1):
            weight += weights[same]
            for i in range(size if record else 0):
                target[i, 0, same], used[i, 0, same] = goal[i], blown[i]
        done = j + 1
        for i in range(size):
            value[i] += weight * best[i]


@helper
def by_enumeration(
    plant: Plant, now: Step, w: int, k: int, future: Array, value: Array, target: Array, used: Array, scratch: Array
) -> None:
    """The search under fade or a rate law: every level within reach and every bend.

    Capacities and prices lie along one axis, so that each move is tried for all of them in one long vector loop.
    """
    terms, wind, prices, weights = terms_of(now.terms), now.winds[w], now.prices[k], now.weights
    levels, tops, size, outcomes = plant.levels, plant.tops, len(plant.levels), len(prices)
    width, record, aims = len(tops) * outcomes, len(target) > 0, (np.inf, 0.0, -np.inf)
    moves, tiled, best, goal, blown = scratch[0], scratch[2], scratch[3], scratch[4], scratch[5]
    count, idle = _list_bends(plant, terms, wind, moves, scratch[1])
    # By level: its worth, and what each MWh of lost capacity adds to that.
    worth, decay = scratch[8:], scratch[8 + size :]
    for m in range(len(tops)):
        for j in range(outcomes):
            tiled[m * outcomes + j] = prices[j]
        for i in range(tops[m] + 1):
            here = future[m * size + i]
            drop = (future[(m - 1) * size + i] - here) / (levels[tops[m]] - levels[tops[m - 1]]) if m else 0.0
            worths, decays = worth[i, m * outcomes :], decay[i, m * outcomes :]
            for j in range(outcomes):
                worths[j], decays[j] = here, drop if drop > RUIN else RUIN

    holds = plant.holds
    for i in range(size):
        start = plant.retention * levels[i]
        for c in range(width):
            best[c], goal[c] = -np.inf, np.nan
        reach = locate(levels, max(start + moves[0], levels[0]))[0] if count else size
        for option in range(count + size - reach):
            if option < count:
                move = moves[(idle + option) % count]
                at, share = place(levels, start + move)
                if at < 0:
                    continue
            else:
                at, share = reach + option - count, 0.0
                move = levels[at] - start
                if move < moves[0]:
                    continue
                if move > moves[count - 1]:
                    break
            entry, part = locate(plant.moves, move)
            intake, lost = between(plant.intake_mw, entry, part), between(plant.lost_mwh, entry, part)
            above = at + (share > 0)
            skip = max(holds[i], holds[above]) * outcomes
            here, here_decay, there, there_decay = (
                worth[at, skip:],
                decay[at, skip:],
                worth[above, skip:],
                decay[above, skip:],
            )
            bests, price_of = best[skip:], tiled[skip:]
            for turn in range(3 if wind > terms.firm * wind else 1):
                net = net_mw(intake, wind, aims[turn], terms)
                sold, bought = traded_mw(net, terms)
                energy, rest = plant.hours * (sold - bought), plant.hours * cash_per_hour(intake, net, 0.0, terms)
                if record or share > 0:
                    goals, blowns = goal[skip:], blown[skip:]
                    for c in range(width - skip):
                        below = here[c] + lost * here_decay[c]
                        ahead = below + share * (there[c] + lost * there_decay[c] - below)
                        total = ahead + energy * price_of[c] + rest
                        better = total - ROUNDING * abs(total) > bests[c]
                        bests[c] = total if better else bests[c]
                        goals[c] = start + move if better else goals[c]
                        blowns[c] = net + intake if better else blowns[c]
                else:
                    for c in range(width - skip):
                        total = here[c] + lost * here_decay[c] + energy * price_of[c] + rest
                        bests[c] = total if total > bests[c] else bests[c]

        for m in range(holds[i], len(tops)):
            mean, bests = 0.0, best[m * outcomes :]
            for j in range(outcomes):
                mean += weights[j] * bests[j]
            value[m * size + i] = mean - now.holding[i]
            goals, blowns = goal[m * outcomes :], blown[m * outcomes :]
            for j in range(outcomes if record else 0):
                target[i, m, j], used[i, m, j] = goals[j], blowns[j]
    # Energy above a faded capacity is lost.
    for m in range(len(tops)):
        for i in range(tops[m] + 1, size):
            value[m * size + i] = value[m * size + tops[m]]


@helper
def scratch_shape(plant: Plant, outcomes: int) -> tuple[int, int]:
    """The room that either search needs."""
    size = len(plant.levels)
    if plant.curved:
        return 8 + 2 * size, max(len(plant.tops) * outcomes, _MOST_BENDS)
    return 8 + _MOST_BENDS, max(size, _MOST_BENDS)
