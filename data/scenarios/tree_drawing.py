"""Draw a scenario tree."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import LineCollection

from ..figures import BLUE, GREY, literal, panels
from .nodes import representatives

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .tree import ScenarioTree


def draw(tree: "ScenarioTree", series: str | None) -> "Figure":
    scenarios = tree.scenarios
    series = series or next((name for name in scenarios if np.ptp(scenarios[name], 0).any()), next(iter(scenarios)))
    values = scenarios[series]
    figure, (shape, branches) = panels(1, 2, height=4)
    height = np.argsort(np.lexsort(tree.nodes.T[::-1])).astype(float)
    above = np.full(len(tree), height.mean())
    for stage, (node, span) in enumerate(zip(tree.nodes.T, tree.spans, strict=True)):
        first, mass = representatives(node), np.bincount(node, scenarios.probability)
        middle, widths = np.bincount(node, height) / np.bincount(node), 0.4 + 3 * np.sqrt(mass)
        edges = [[(stage, above[s]), (stage + 1, y)] for s, y in zip(first, middle, strict=True)]
        shape.add_collection(LineCollection(edges, colors=GREY, linewidths=widths))
        shape.scatter(np.full(len(first), stage + 1), middle, s=8 + 160 * mass, color=BLUE, zorder=2)
        above = middle[node]
        steps = np.arange(max(span.start - 1, 0), span.stop)
        lines = [np.column_stack([steps, values[s, steps]]) for s in first]
        branches.add_collection(LineCollection(lines, colors=BLUE, linewidths=widths, alpha=0.6))
        if stage:
            branches.axvline(span.start - 0.5, color=GREY, linestyle=":")
    shape.set_xticks(range(tree.stages + 1), ["ahead", *map(str, range(1, tree.stages + 1))])
    shape.set(title=f"{len(tree)} leaves; size shows probability", xlabel="Stage", yticks=[])
    branches.autoscale()
    branches.set(title=literal(f"{series} along the branches"), xlabel="Step")
    return figure
