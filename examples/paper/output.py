"""Printing tables and saving figures."""

import matplotlib.pyplot as plt

COLOURS = {
    "hc0": "#777777",
    "hc2": "#009E73",
    "hadamard": "#D55E00",
    "hadamard-t": "#0072B2",
    "kss": "#CC79A7",
    "hc3": "#E69F00",
    "pairs-bootstrap": "#56B4E9",
    "residual-bootstrap": "#000000",
}


def print_table(title, rows):
    """Print a list of dicts as Markdown."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    text = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    print(f"\n### {title}\n\n{text}", flush=True)


def panels(rows, columns, **options):
    size = (3.6 * columns + 1, 2.9 * rows + 0.3)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure, path):
    """Save a figure, with one legend for all its panels."""
    entries = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        place = {"loc": "outside upper center", "ncols": 6, "frameon": False, "markerscale": 2}
        figure.legend(entries.values(), entries, **place)
    figure.savefig(path, dpi=90)
    plt.close(figure)
