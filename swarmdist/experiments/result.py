"""`BenchResult`: what `bench` returns."""

import html
import os
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError
from swarmdist.experiments.results import FILE, BenchView, flat_table, read_journal
from swarmdist.experiments.tables import tables
from swarmdist.problem.wording import aligned
from swarmdist.record.table import as_dataframe


class BenchResult(BenchView):
    """The finished runs of a bench. It prints as the command's tables."""

    def to_dataframe(self) -> Any:
        """A pandas table with the rows and columns of `results.csv`."""
        columns, rows = flat_table(self)
        return as_dataframe(rows, columns)

    def plot(self) -> Any:
        """A Plotly figure of each problem's run lengths and convergence."""
        from swarmdist.experiments.charts import bench_charts
        from swarmdist.report.figures import as_figure

        return as_figure(list(bench_charts(self)))

    def report(self, path: str | os.PathLike[str] | None = None, force: bool = False) -> Path:
        """Write the page of `swarmdist report`, by default into the bench's folder, and return where."""
        from swarmdist.experiments.charts import bench_charts
        from swarmdist.report import page

        content = {"layout": self._layout, "tables": list(tables(self)), "charts": list(bench_charts(self))}
        output = Path(path).expanduser() if path else (self._folder or Path()) / page.FILE
        return page.write_page("bench.html", content | {"warnings": self.warnings}, output, force)

    def __str__(self) -> str:
        texts = [f"{own.title}\n\n{aligned(own.headings, own.rows, (0, 1))}\n\n{own.note}" for own in tables(self)]
        return "\n\n".join([*texts, *(f"Warning: {text}" for text in self.warnings)]) or "No run has finished yet."

    __repr__ = __str__

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        parts = [
            f"<table><caption>{html.escape(own.title)}</caption>{row('th', own.headings)}"
            f"{''.join(row('td', cells) for cells in own.rows)}</table><p>{html.escape(own.note)}</p>"
            for own in tables(self)
        ]
        return "".join([*parts, *(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings)])


def load_bench(folder: Path) -> BenchResult:
    stored = read_journal(folder)
    if not stored.layouts:
        raise InputError(f"{folder}: holds no bench. Give the folder that has a {FILE}.")
    return BenchResult(stored.layouts[-1], stored.traces, folder)
