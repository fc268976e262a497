"""The look that every plot shares."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = COLOURS = ("#1f6fb2", "#e08214", "#2a9d6f", "#c23b3b", "#7b5ea7", "#6b7280")


def panels(rows: int = 1, columns: int = 1, title: str = "", height: float = 3.4) -> tuple["Figure", list[Any]]:
    """A figure that needs no screen and no pyplot state, and its axes in reading order."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(5.6 * columns, 8), height * rows + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axis in axes:
        axis.set_prop_cycle(color=COLOURS)
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(alpha=0.25)
        axis.set_axisbelow(True)
    if title:
        figure.suptitle(literal(title), fontweight="bold")
    return figure, axes


def literal(text: object) -> str:
    """Text that Matplotlib draws as written, not as mathematics."""
    return str(text).replace("$", r"\$")
