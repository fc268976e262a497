"""Sparse LDL' for many matrices of one pattern. The last axis runs over the matrices, so inner loops vectorise.

Column j of a factor has the entries `start[j]:start[j + 1]`, at rising `row`; the first holds the pivot's reciprocal.
"""

from functools import partial

from ...data.description import Array, Indices
from ..native import kernel

_kernel = partial(kernel, fastmath={"reassoc", "contract"})


@_kernel
def multiply(row: Indices, column: Indices, value: Array, vector: Array, product: Array) -> None:
    """Add to `product` the symmetric matrix with these entries in its lower half, times `vector`."""
    for entry in range(len(row)):
        i, j = row[entry], column[entry]
        for lane in range(value.shape[1]):
            product[i, lane] += value[entry, lane] * vector[j, lane]
        if i != j:
            for lane in range(value.shape[1]):
                product[j, lane] += value[entry, lane] * vector[i, lane]


@_kernel
def factorise(start: Indices, row: Indices, least: Array, factor: Array) -> None:
    """Turn a quasi-definite matrix into its factor. Each pivot gets the sign, and at least the size, of `least`."""
    lanes = factor.shape[1]
    for j in range(len(start) - 1):
        pivot, floor = start[j], least[j]
        for lane in range(lanes):
            factor[pivot, lane] = 1 / (floor * max(abs(factor[pivot, lane] / floor), 1.0))
        for p in range(pivot + 1, start[j + 1]):
            target = start[row[p]]
            for q in range(p, start[j + 1]):
                while row[target] != row[q]:
                    target += 1
                for lane in range(lanes):
                    factor[target, lane] -= factor[p, lane] * factor[pivot, lane] * factor[q, lane]
            for lane in range(lanes):
                factor[p, lane] *= factor[pivot, lane]


@_kernel
def substitute(start: Indices, row: Indices, factor: Array, forward: Indices, backward: Indices, vector: Array) -> None:
    """Solve in place. `forward` lists the nodes that can be non-zero on the way out; `backward`, those wanted."""
    lanes = factor.shape[1]
    for j in forward:
        for p in range(start[j] + 1, start[j + 1]):
            i = row[p]
            for lane in range(lanes):
                vector[i, lane] -= factor[p, lane] * vector[j, lane]
        pivot = start[j]
        for lane in range(lanes):
            vector[j, lane] *= factor[pivot, lane]
    for j in backward:
        for p in range(start[j] + 1, start[j + 1]):
            i = row[p]
            for lane in range(lanes):
                vector[j, lane] -= factor[p, lane] * vector[i, lane]


@_kernel
def complement(
    start: Indices,
    row: Indices,
    factor: Array,
    link_start: Indices,
    link_node: Indices,
    link_value: Array,
    list_start: Indices,
    lists: Indices,
    work: Array,
    total: Array,
) -> None:
    """Add the upper half of B' inverse(K) B, summed over the matrices. B has a column for each link.

    Lists 2a and 2a + 1 are `forward` and `backward` for link a.
    """
    lanes, links = factor.shape[1], len(link_start) - 1
    for a in range(links):
        forward = lists[list_start[2 * a] : list_start[2 * a + 1]]
        backward = lists[list_start[2 * a + 1] : list_start[2 * a + 2]]
        for j in backward:
            for lane in range(lanes):
                work[j, lane] = 0.0
        for p in range(link_start[a], link_start[a + 1]):
            j = link_node[p]
            for lane in range(lanes):
                work[j, lane] = link_value[p, lane]
        substitute(start, row, factor, forward, backward, work)
        for b in range(a, links):
            amount = 0.0
            for p in range(link_start[b], link_start[b + 1]):
                j = link_node[p]
                for lane in range(lanes):
                    amount += link_value[p, lane] * work[j, lane]
            total[a, b] += amount
