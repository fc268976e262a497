"""Sparse LDL' for many matrices of one pattern. The last axis runs over the matrices, so inner loops vectorise.

Column j of a factor has the entries `start[j]:start[j + 1]`, at rising `row`; the first holds the pivot's reciprocal.
"""

from functools import partial

import numpy as np

from ...data.description import Array, Indices
from ..native import kernel

lane_kernel = partial(kernel, fastmath={"reassoc", "contract"})
"""Sums may be reordered and fused, so that they vectorise. NaN and infinity keep their meaning."""
_inlined = partial(lane_kernel, inline="always")
_ROUNDING = 1e-14


@lane_kernel
def gather(
    start: Indices, column: Indices, line_start: Indices, line_column: Indices, data: Array, values: Array
) -> None:
    """Copy entries into a pattern with sorted columns. Each line of the pattern is given once for every lane."""
    lanes = values.shape[1]
    for line in range(len(line_start) - 1):
        for entry in range(line_start[line], line_start[line + 1]):
            low, high = start[line // lanes], start[line // lanes + 1] - 1
            while low < high:  # bisection
                middle = (low + high) // 2
                if column[middle] < line_column[entry]:
                    low = middle + 1
                else:
                    high = middle
            values[low, line % lanes] += data[entry]


@lane_kernel
def multiply(row: Indices, column: Indices, value: Array, vector: Array, product: Array) -> None:
    """Add to `product` the symmetric matrix with these entries in its lower half, times `vector`."""
    lanes = value.shape[1]
    for entry in range(len(row)):
        i, j = row[entry], column[entry]
        for lane in range(lanes):
            product[i, lane] += value[entry, lane] * vector[j, lane]
        if i != j:
            for lane in range(lanes):
                product[j, lane] += value[entry, lane] * vector[i, lane]


@lane_kernel
def to_links(link: Indices, node: Indices, value: Array, share: Array, vector: Array, product: Array) -> None:
    """Add to `product` the links' lines times `vector`, summed over the lanes by their shares."""
    for entry in range(len(link)):
        j, amount = node[entry], 0.0
        for lane in range(len(share)):
            amount += share[lane] * value[entry, lane] * vector[j, lane]
        product[link[entry], 0] += amount


@lane_kernel
def from_links(link: Indices, node: Indices, value: Array, vector: Array, product: Array) -> None:
    """Add to `product` the links' columns times `vector`, which all lanes share."""
    for entry in range(len(link)):
        j, amount = node[entry], vector[link[entry], 0]
        for lane in range(value.shape[1]):
            product[j, lane] += value[entry, lane] * amount


@lane_kernel
def miss(side: Array, diagonal: Array, step: Array, product: Array, largest: Array) -> None:
    """Turn `product` into what a step leaves of `side`, and find each lane's largest that is not mere rounding."""
    for j in range(len(side)):
        for lane in range(len(largest)):
            product[j, lane] = side[j, lane] - diagonal[j, lane] * step[j, lane] - product[j, lane]
        for lane in range(len(largest)):
            size = abs(product[j, lane]) - _ROUNDING * abs(side[j, lane])
            largest[lane] = size if size > largest[lane] else largest[lane]


@lane_kernel
def load(place: Indices, value: Array, start: Indices, diagonal: Array, factor: Array) -> None:
    """Write a matrix's entries and an added diagonal into the pattern of its factor, which is all zeros."""
    lanes = factor.shape[1]
    for entry in range(len(place)):
        target = place[entry]
        for lane in range(lanes):
            factor[target, lane] = value[entry, lane]
    for j in range(len(diagonal)):
        pivot = start[j]
        for lane in range(lanes):
            factor[pivot, lane] += diagonal[j, lane]


@lane_kernel
def factorise(start: Indices, row: Indices, pivot_sign: Array, least: float, factor: Array) -> None:
    """Turn a quasi-definite matrix into its factor. Each pivot gets its proper sign, and at least the `least` size."""
    lanes = factor.shape[1]
    for j in range(len(start) - 1):
        pivot, sign = start[j], pivot_sign[j]
        for lane in range(lanes):
            size = abs(factor[pivot, lane])
            factor[pivot, lane] = sign / (size if size > least else least)
        for entry in range(pivot + 1, start[j + 1]):
            # Take this column's share out of the later column `row[entry]`, whose rows include all that are left here.
            target = start[row[entry]]
            for below in range(entry, start[j + 1]):
                while row[target] != row[below]:
                    target += 1
                for lane in range(lanes):
                    factor[target, lane] -= factor[entry, lane] * factor[pivot, lane] * factor[below, lane]
            for lane in range(lanes):
                factor[entry, lane] *= factor[pivot, lane]


@lane_kernel
def substitute(start: Indices, row: Indices, factor: Array, vector: Array) -> None:
    """Solve in place."""
    lanes = factor.shape[1]
    for j in range(len(vector)):  # solve with L, and then with D
        for entry in range(start[j] + 1, start[j + 1]):
            i = row[entry]
            for lane in range(lanes):
                vector[i, lane] -= factor[entry, lane] * vector[j, lane]
        pivot = start[j]
        for lane in range(lanes):
            vector[j, lane] *= factor[pivot, lane]
    for j in range(len(vector) - 1, -1, -1):  # solve with L'
        for entry in range(start[j] + 1, start[j + 1]):
            i = row[entry]
            for lane in range(lanes):
                vector[j, lane] -= factor[entry, lane] * vector[i, lane]


@lane_kernel
def carry_border(
    start: Indices, row: Indices, factor: Array, border_start: Indices, link: Indices, border: Array
) -> None:
    """Turn the `border` B into inverse(L) B. Node j's line starts at `border_start[j]`, and its `link`s rise."""
    lanes = factor.shape[1]
    for j in range(len(start) - 1):
        for entry in range(start[j] + 1, start[j + 1]):
            target = border_start[row[entry]]  # a later node's line, which has all the links of this one
            for source in range(border_start[j], border_start[j + 1]):
                while link[target] != link[source]:
                    target += 1
                for lane in range(lanes):
                    border[target, lane] -= factor[entry, lane] * border[source, lane]


@lane_kernel
def complement(
    start: Indices,
    factor: Array,
    border_start: Indices,
    link: Indices,
    border: Array,
    share: Array,
    work: Array,
    total: Array,
) -> None:
    """From a carried border, add the lower half of B' inverse(K) B to `total`, summed by the lanes' shares."""
    lanes = factor.shape[1]
    for j in range(len(start) - 1):
        pivot, first = start[j], border_start[j]
        for entry in range(first, border_start[j + 1]):
            for lane in range(lanes):
                work[lane] = share[lane] * factor[pivot, lane] * border[entry, lane]
            line, in_fours = total[link[entry]], entry + 1 - (entry + 1 - first) % 4
            for other in range(first, in_fours, 4):
                sums = _four_products(work, border, other, lanes)
                for k in range(4):
                    line[link[other + k]] += sums[k]
            for other in range(in_fours, entry + 1):
                line[link[other]] += _product(work, border, other, lanes)


@lane_kernel
def subtract(part: Array, place: Indices, whole: Array) -> None:
    """Take the lower half of a dense matrix from that of a larger one, where its lines have these rising places."""
    for i in range(len(place)):
        for j in range(i + 1):
            whole[place[i], place[j]] -= part[i, j]


@lane_kernel
def factorise_dense(least: float, factor: Array) -> None:
    """Turn the lower half of a positive definite matrix into its Cholesky factor. No pivot is less than `least`."""
    size = len(factor)
    for j in range(size):
        line = factor[j]
        line[j] = root = np.sqrt(max(abs(line[j] - _product(line, factor, j, j)), least))
        in_fours = size - (size - j - 1) % 4
        for i in range(j + 1, in_fours, 4):
            sums = _four_products(line, factor, i, j)
            for k in range(4):
                factor[i + k, j] = (factor[i + k, j] - sums[k]) / root
        for i in range(in_fours, size):
            factor[i, j] = (factor[i, j] - _product(line, factor, i, j)) / root


@lane_kernel
def substitute_dense(factor: Array, vector: Array) -> None:
    """Solve in place."""
    for j in range(len(vector)):
        vector[j] = (vector[j] - _product(vector, factor, j, j)) / factor[j, j]
    for j in range(len(vector) - 1, -1, -1):
        vector[j] = value = vector[j] / factor[j, j]
        for i in range(j):
            vector[i] -= factor[j, i] * value


@_inlined
def _product(vector: Array, lines: Array, line: int, length: int) -> float:
    """Of a vector and a line, over their first entries."""
    total = 0.0
    for k in range(length):
        total += vector[k] * lines[line, k]
    return total


@_inlined
def _four_products(vector: Array, lines: Array, first: int, length: int) -> tuple[float, float, float, float]:
    """The same for four lines in a row, which reads the vector only once."""
    a = b = c = d = 0.0
    for k in range(length):
        a += vector[k] * lines[first, k]
        b += vector[k] * lines[first + 1, k]
        c += vector[k] * lines[first + 2, k]
        d += vector[k] * lines[first + 3, k]
    return a, b, c, d
