"""Draws speed-ups as bars. `python -m benchmarks.chart` redraws the manual's chart."""

from collections.abc import Iterable
from pathlib import Path

from benchmarks.harness import ROWS, Row

DOCS = Path(__file__).parents[1] / "docs"


def draw(lines: Iterable[str], file: Path) -> None:
    """Draw a bar for each line of a row that has a target."""
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    rows, ratios = [], []
    for cells in (line.strip("| ").split(" | ") for line in lines):
        if isinstance(row := ROWS.get(cells[0]), Row) and row.must:
            rows.append(row)
            ratios.append(float(cells[5].partition("x")[0]))
    figure, ax = plt.subplots(figsize=(9, 1 + 0.27 * len(rows)), layout="constrained")
    names = [f"{row.name}  {row.work.replace('`', '')}" for row in rows]
    ax.barh(names, ratios, color="#9ecae1", log=True)
    ax.plot([row.must for row in rows], names, "|", color="#d62728", label="must")
    ax.plot([row.aim for row in rows], names, "|", color="black", label="aim")
    ax.axvline(1, color="grey", linewidth=0.8)
    ax.set(xlabel="the peer's time over ours", xlim=(0.5, None))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.xaxis.set_major_formatter("{x:g}x")
    ax.tick_params(axis="y", labelsize=8)
    ax.legend()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, facecolor="white")


def first_table(page: Path) -> list[dict[str, str]]:
    """Return the rows of a Markdown page's first table, with cells by heading."""
    blocks = page.read_text("utf-8").replace("`", "").split("\n\n")
    lines = next(block for block in blocks if block.startswith("|")).splitlines()
    headings, _, *rows = (line.strip("| ").split(" | ") for line in lines)
    return [dict(zip(headings, row, strict=True)) for row in rows]


def draw_main_jobs(page: Path, file: Path) -> None:
    """Draw a bar for each row of the page's first table."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    rows = first_table(page)
    speed_ups = [float(row["Speed-up"]) for row in rows]
    figure = Figure((7.5, 0.8 + 0.36 * len(rows)), layout="constrained")
    ax = figure.subplots()
    jobs = [f"{row['Job']}: {row['Data']}" for row in rows]
    colors = ["#3b7dbf" if speed_up >= 1 else "#d9822b" for speed_up in speed_ups]
    ax.barh(jobs, speed_ups, height=0.62, color=colors)
    for y, (row, speed_up) in enumerate(zip(rows, speed_ups, strict=True)):
        label = f"{row['Speed-up']}x {row['Peer']}"
        ax.text(max(speed_up, 1) + 0.06, y, label, verticalalignment="center")
    ax.axvline(1, color="black", linewidth=0.9, linestyle="--")
    ax.set_xlim(0, 1.35 * max(speed_ups))  # This leaves room for the labels.
    ax.set_xlabel("times as fast as the fastest peer; the dashed line is a tie")
    ax.invert_yaxis()
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right"]].set_visible(False)
    # With a fixed salt and no metadata, the same table gives the same file.
    blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "randproj"}):
        figure.savefig(file, facecolor="white", metadata=blank)


if __name__ == "__main__":
    draw_main_jobs(DOCS / "benchmarks.md", DOCS / "speed.svg")
