"""Cut the template into one small linear program per stage. A column that a later stage uses is a state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...data import UnsupportedError
from ...data.description import Array, Indices, Mask
from ..compiler.features import Sparse
from .source import Source

LOWER, UPPER, ROW_LOWER, ROW_UPPER, PROFIT, ENTRIES, CONSTANT = range(7)
Numbers = list[Array]
"""All the coefficients of a stage's problem for one outcome, in the groups above."""


@dataclass(frozen=True, eq=False)
class Stage:
    """The problem's columns are the incoming state and then the stage's own decisions."""

    number: int
    incoming: Indices
    own: Indices
    rows: Indices
    outgoing: Indices
    """The positions, among the problem's columns, of the next stage's incoming state."""
    entry_row: Indices
    entry_column: Indices
    features: Indices
    """Those that the stage uses."""
    coefficients: Sparse
    """From these features to all the groups, one after another."""
    ends: list[int]
    table: Array
    """The features in each outcome."""

    def numbers(self, table: Array) -> list[Numbers]:
        spans = [slice(start, end) for start, end in zip([0, *self.ends], self.ends, strict=False)]
        return [[row[span] for span in spans] for row in np.ascontiguousarray((self.coefficients @ table.T).T)]

    @cached_property
    def outcomes(self) -> list[Numbers]:
        return self.numbers(self.table)

    @cached_property
    def changing(self) -> list[Indices]:
        """In each group, the positions that depend on data."""
        depends = np.diff(self.coefficients[:, self.features != 0].indptr) > 0
        return [np.flatnonzero(part) for part in np.split(depends, self.ends[:-1])]


def split(source: Source) -> list[Stage]:
    template, count = source.compiled.template, len(source.lattice) + 1
    _refuse_nonlinear(source)
    decided, terms = source.column_stage, template.linear
    waits_for = np.where(source.random, source.revealed, 0)

    row_stage = np.maximum(_latest(template.row_lower, waits_for), _latest(template.row_upper, waits_for))
    np.maximum.at(row_stage, terms.row, np.maximum(decided[terms.columns[0]], _latest(terms.value, waits_for)))
    # Each part of a profit coefficient counts in the stage that reveals it, with the decision carried there.
    profit, constant = template.profit_linear.value.tocoo(), template.profit_constant.tocoo()
    profit_column = template.profit_linear.columns[0][profit.row]
    profit_stage = np.maximum(decided[profit_column], source.revealed[profit.col])
    last_use = decided.copy()
    np.maximum.at(last_use, terms.columns[0], row_stage[terms.row])
    np.maximum.at(last_use, profit_column, profit_stage)

    keys = decided, row_stage, row_stage[terms.row], profit_stage, source.revealed[constant.col]
    stages, incoming, width = [], np.empty(0, dtype=np.intp), len(source.revealed)
    position = np.empty(template.width, dtype=np.intp)
    for k, (own, rows, entries, paid, fixed) in enumerate(zip(*(_groups(key, count) for key in keys), strict=True)):
        columns = np.concatenate([incoming, own])
        position[columns] = np.arange(len(columns))
        places = position[profit_column[paid]], profit.col[paid]
        groups = [
            *(template.lower[own], template.upper[own], template.row_lower[rows], template.row_upper[rows]),
            sp.csr_array((profit.data[paid], places), shape=(len(columns), width)),
            terms.value[entries],
            sp.csr_array((constant.data[fixed], (constant.row[fixed], constant.col[fixed])), shape=(1, width)),
        ]
        stacked: Sparse = sp.vstack(groups, format="csr")
        used = np.unique(stacked.indices).astype(np.intp)
        _refuse_other_stages(source, k, used[source.random[used] & (source.revealed[used] != k)])
        outgoing = np.flatnonzero(last_use[columns] > k)
        outgoing = outgoing[np.argsort(columns[outgoing])]
        stage = Stage(
            *(k, incoming, own, rows, outgoing),
            entry_row=np.searchsorted(rows, terms.row[entries]),
            entry_column=position[terms.columns[0][entries]],
            features=used,
            coefficients=stacked[:, used],
            ends=np.cumsum([group.shape[0] for group in groups]).tolist(),
            table=source.table[: len(source.lattice.state[k - 1]) if k else 1, used],
        )
        stages.append(stage)
        incoming = columns[outgoing]
    return stages


def _groups(stage: Indices, count: int) -> list[Indices]:
    return np.split(np.argsort(stage, kind="stable"), np.bincount(stage, minlength=count).cumsum()[:-1])


def _latest(coefficients: Sparse, stage_of_feature: Indices) -> Indices:
    entries, latest = coefficients.tocoo(), np.zeros(coefficients.shape[0], dtype=np.intp)
    np.maximum.at(latest, entries.row, stage_of_feature[entries.col])
    return latest


def _refuse_nonlinear(source: Source) -> None:
    template, variables = source.compiled.template, source.compiled.variables
    integer: Mask = template.integer
    if integer.any():
        name = variables[int(integer.argmax())].name
        raise UnsupportedError(f"sddp takes only continuous programs, but {name} is integer; use solve on a tree")
    if template.exclusive.size:
        raise UnsupportedError(
            f"sddp takes only continuous programs, but {variables[template.exclusive[0, 0]].name} is an integer "
            "switch; use Storage(simultaneous=True) and a Grid with efficiency 1, or solve on a tree"
        )
    for terms in (template.quadratic, template.profit_quadratic):
        if len(terms.row):
            first, second = (variables[j].name for j in terms.columns[:, 0])
            raise UnsupportedError(f"sddp takes only linear programs, but this one multiplies {first} by {second}")


def _refuse_other_stages(source: Source, stage: int, features: Indices) -> None:
    if len(features):
        name, revealed = source.feature_name(features[0]), source.revealed[features[0]]
        cure = "hold it in a variable of that stage" if revealed < stage else "it cannot bound an earlier decision"
        raise UnsupportedError(f"{name} is revealed in stage {revealed} but used in stage {stage}; {cure}")
