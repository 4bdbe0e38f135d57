"""A bounded-variable dual simplex for the local-learning program.

    minimise    cost·w + penalty·Σ max(0, rows[i]·w)   over four rows
    subject to  Σw = 1,   0 ≤ w ≤ cap

Row i reads rows[i]·w − slack + surplus = 0. Every variable is boxed, so the first basis is dual feasible, and one
ratio test can flip many weights between their bounds. That is why a program takes only a few pivots.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.jit import inner_kernel, kernel, vector_kernel

MARGINS = 4
ROWS = MARGINS + 1
EXTRA = 2 * MARGINS + 1  # slacks, surpluses, and one variable fixed at 0 that starts basic in the row of Σw
FEASIBLE = 1e-11
SMALLEST_PIVOT = 1e-9
LARGEST_GAP = 1e-8
MOST_PIVOTS = 200


class Tableau(NamedTuple):
    """A program (`rows`, `cost`), its answer (`weights`), and scratch that is allocated once."""

    rows: np.ndarray
    cost: np.ndarray
    weights: np.ndarray
    columns: np.ndarray  # per variable: reduced cost, upper bound, side, pivot-row entry, ratio, what a flip absorbs
    eligible: np.ndarray  # unsigned, like the places in it, so that indexing tests for no wrap-around
    inverse: np.ndarray  # the basis' inverse, then two rows: the right-hand side, and work space
    basis: np.ndarray


# SIDE is 1 at the lower bound, -1 at the upper, 0 if basic or fixed.
REDUCED, UPPER, SIDE, PIVOT, RATIO, REACH = range(6)
RIGHT, WORK = ROWS, ROWS + 1


def new_tableau(features: int) -> Tableau:
    width = features + EXTRA
    return Tableau(
        np.zeros((ROWS, width)),
        np.zeros(width),
        np.zeros(width),
        np.zeros((6, width)),
        np.zeros(width, np.uint32),
        np.zeros((ROWS + 2, ROWS)),
        np.zeros(ROWS, np.int64),
    )


@inner_kernel
def _start(tableau: Tableau, size: int, cap: float, penalty: float) -> None:
    """Begin with every weight at 0, and with the slack basic in each row that even weights would violate."""
    rows, cost, _, columns, _, inverse, basis = tableau
    for j in range(size):
        rows[MARGINS, j] = 1.0
        columns[REDUCED, j], columns[UPPER, j], columns[SIDE, j] = cost[j], cap, 1.0
    for i in range(ROWS):
        for j in range(size, size + EXTRA):
            rows[i, j] = 0.0
        for k in range(ROWS):
            inverse[i, k] = 0.0
        inverse[RIGHT, i] = 0.0
    for i in range(MARGINS):
        total, roomy = 0.0, 1.0
        for j in range(size):
            total += rows[i, j]
            roomy += abs(rows[i, j])
        basic, other = (size + i, size + MARGINS + i) if total > 0 else (size + MARGINS + i, size + i)
        rows[i, size + i], rows[i, size + MARGINS + i] = -1.0, 1.0
        basis[i], inverse[i, i] = basic, rows[i, basic]
        columns[REDUCED, basic], columns[UPPER, basic], columns[SIDE, basic] = 0.0, roomy, 0.0
        columns[REDUCED, other], columns[UPPER, other], columns[SIDE, other] = penalty, roomy, 1.0
        for j in range(size if total > 0 else 0):
            columns[REDUCED, j] += penalty * rows[i, j]
    lowest, fixed = 0.0, size + EXTRA - 1
    for j in range(size):
        lowest = min(lowest, columns[REDUCED, j])
    for j in range(size):  # Σw is fixed, so one amount may be added to every cost
        columns[REDUCED, j] -= lowest
    basis[MARGINS], rows[MARGINS, fixed], inverse[MARGINS, MARGINS], inverse[RIGHT, MARGINS] = fixed, 1.0, 1.0, 1.0
    columns[REDUCED, fixed], columns[UPPER, fixed], columns[SIDE, fixed] = -lowest, 0.0, 0.0


@inner_kernel
def _entering(columns: np.ndarray, eligible: np.ndarray, count: int, excess: float) -> int:
    """The long-step ratio test, as a weighted quickselect.

    Reorders `eligible` so that the variables to flip come first, and returns the place of the one that enters, or -1.
    """
    low, high, ratio, reach = 0, count, columns[RATIO], columns[REACH]
    while low < high:
        threshold = ratio[eligible[(low + high) >> 1]]
        below, absorbed = low, 0.0
        for place in range(np.uint64(low), np.uint64(high)):
            j = eligible[place]
            smaller = ratio[j] < threshold
            eligible[place], eligible[np.uint64(below)] = eligible[np.uint64(below)], j
            below += smaller
        for place in range(np.uint64(low), np.uint64(below)):  # in the loop above it compiles to a branch
            absorbed += reach[eligible[place]]
        if below > low and absorbed >= excess - FEASIBLE / 2:
            high = below
            continue
        excess -= absorbed
        low = below
        for place in range(np.uint64(below), np.uint64(high)):
            j = eligible[place]
            if ratio[j] == threshold:
                eligible[place], eligible[low] = eligible[low], j
                excess -= reach[j]
                if excess <= FEASIBLE / 2:
                    return low
                low += 1
        if low == below:  # only a NaN equals nothing
            return -1
    return -1


@inner_kernel
def _pivot(tableau: Tableau, width: int, row: int, sign: float, excess: float) -> bool:
    """Swap out the basic variable of `row`, which is `excess` above (sign 1) or below (-1) its bounds."""
    rows, _, _, columns, eligible, inverse, basis = tableau
    y0, y1, y2, y3, y4 = inverse[row, 0], inverse[row, 1], inverse[row, 2], inverse[row, 3], inverse[row, 4]
    for j in range(width):
        entry = y0 * rows[0, j] + y1 * rows[1, j] + y2 * rows[2, j] + y3 * rows[3, j] + y4 * rows[4, j]
        columns[PIVOT, j] = sign * entry
    for j in range(width):  # loops that touch few rows are vectorised
        columns[RATIO, j] = abs(columns[REDUCED, j] / columns[PIVOT, j])
    for j in range(width):
        columns[REACH, j] = abs(columns[PIVOT, j]) * columns[UPPER, j]
    count = 0
    for j in range(width):
        eligible[np.uint64(count)] = j
        count += columns[PIVOT, j] * columns[SIDE, j] > SMALLEST_PIVOT
    place = _entering(columns, eligible, count, excess)
    if place < 0:
        return False
    entering, leaving = eligible[place], basis[row]
    step = columns[RATIO, entering]
    for j in range(width):
        columns[REDUCED, j] -= step * columns[PIVOT, j]
    for j in eligible[:place]:
        move = columns[SIDE, j] * columns[UPPER, j]
        for i in range(ROWS):
            inverse[RIGHT, i] -= move * rows[i, j]
        columns[SIDE, j] = -columns[SIDE, j]
    for i in range(ROWS):
        inverse[RIGHT, i] += (columns[SIDE, entering] < 0) * columns[UPPER, entering] * rows[i, entering]
        inverse[RIGHT, i] -= (sign > 0) * columns[UPPER, leaving] * rows[i, leaving]
        inverse[WORK, i] = 0.0
        for k in range(ROWS):
            inverse[WORK, i] += inverse[i, k] * rows[k, entering]
    for k in range(ROWS):
        scaled = inverse[row, k] / inverse[WORK, row]
        for i in range(ROWS):
            inverse[i, k] -= inverse[WORK, i] * scaled
        inverse[row, k] = scaled
    basis[row], columns[SIDE, entering] = entering, 0.0
    columns[SIDE, leaving] = -sign if columns[UPPER, leaving] > 0 else 0.0
    return True


@vector_kernel
def _is_optimal(tableau: Tableau, size: int, cap: float, penalty: float) -> bool:
    """Check the answer against a dual bound from the original data, so that rounding cannot pass off a wrong one."""
    rows, cost, weights, columns, _, _, _ = tableau
    surplus = size + MARGINS
    level = -columns[REDUCED, surplus + MARGINS]
    primal, dual, total = 0.0, level, 0.0
    for j in range(size):
        primal += cost[j] * weights[j]
        total += weights[j]
        columns[PIVOT, j] = cost[j] - level
    for i in range(MARGINS):
        price, violation = min(max(columns[REDUCED, surplus + i], 0.0), penalty), 0.0
        for j in range(size):
            violation += rows[i, j] * weights[j]
            columns[PIVOT, j] += price * rows[i, j]
        primal += penalty * max(violation, 0.0)
    for j in range(size):
        dual += cap * min(columns[PIVOT, j], 0.0)
    return primal - dual <= LARGEST_GAP and abs(total - 1.0) <= LARGEST_GAP


@kernel
def solve(tableau: Tableau, size: int, cap: float, penalty: float) -> bool:
    """Solve the program in the first `size` columns. False if no optimum was proved."""
    _, _, weights, columns, _, inverse, basis = tableau
    _start(tableau, size, cap, penalty)
    for _ in range(MOST_PIVOTS):
        row, sign, excess = -1, 0.0, FEASIBLE
        for i in range(ROWS):
            value = 0.0
            for k in range(ROWS):
                value += inverse[i, k] * inverse[RIGHT, k]
            weights[basis[i]] = value
            if -value > excess:
                row, sign, excess = i, -1.0, -value
            elif value - columns[UPPER, basis[i]] > excess:
                row, sign, excess = i, 1.0, value - columns[UPPER, basis[i]]
        if row < 0:
            for j in range(size):
                weights[j] = min(max(weights[j], 0.0), cap) if columns[SIDE, j] == 0 else cap * (columns[SIDE, j] < 0)
            return _is_optimal(tableau, size, cap, penalty)
        if not _pivot(tableau, size + EXTRA, row, sign, excess):
            break
    return False
