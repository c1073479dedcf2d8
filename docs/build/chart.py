"""Draws the chart of docs/performance.md from the first table of that page.

python docs/build/chart.py
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1]


def first_table(page):
    table = next(block for block in page.split("\n\n") if block.startswith("|"))
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines()[2:]]


def draw(rows):
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(rows))
    for column, shift, label, colour in [(2, -0.2, "one thread", "#9ecae1"), (3, 0.2, "two threads", "C0")]:
        ratios = np.array([float(row[column].replace(",", "")) for row in rows])
        bars = axes.barh(places + shift, ratios - 1, 0.38, left=1, label=label, color=colour)
        axes.bar_label(bars, [row[column] for row in rows], padding=3)
    axes.set(xscale="log", xlim=(1, 1500), xlabel="times as fast as the peer")
    axes.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1,000"])
    axes.set_yticks(places, [f"{job}\nbeside {peer}" for job, peer, *_ in rows])
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    page = (DOCS / "performance.md").read_text(encoding="utf-8")
    draw(first_table(page)).savefig(DOCS / "images" / "speed.png", dpi=110)
