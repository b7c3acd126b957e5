"""`BenchResult`: what `bench` returns."""

import html
import os
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError
from swarmdist.experiments.bench_journal import FILE, read_journal
from swarmdist.experiments.results import BenchView, flat_table
from swarmdist.experiments.tables import Table, tables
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

        content = {
            "layout": self.layout,
            "tables": list(tables(self)),
            "charts": list(bench_charts(self)),
            "warnings": self.warnings,
        }
        output = Path(path).expanduser() if path else (self._folder or Path()) / page.FILE
        return page.write_page("bench.html", content, output, force)

    def __str__(self) -> str:
        paragraphs = []
        for table in tables(self):
            paragraphs += [table.title, aligned(table.headings, table.rows, (0, 1)), table.note]
        paragraphs += [f"Warning: {text}" for text in self.warnings]
        return "\n\n".join(paragraphs) or "No run has finished yet."

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = [_html_table(table) for table in tables(self)]
        parts += [f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings]
        return "".join(parts)


def _html_row(tag: str, cells: list[str]) -> str:
    content = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)
    return f"<tr>{content}</tr>"


def _html_table(table: Table) -> str:
    caption = f"<caption>{html.escape(table.title)}</caption>"
    head = _html_row("th", table.headings)
    body = "".join(_html_row("td", cells) for cells in table.rows)
    return f"<table>{caption}{head}{body}</table><p>{html.escape(table.note)}</p>"


def load_bench(folder: Path) -> BenchResult:
    """The bench that was last started in a folder."""
    stored = read_journal(folder)
    if not stored.layouts:
        raise InputError(f"{folder}: holds no bench. Give the folder that has a {FILE}.")
    return BenchResult(stored.layouts[-1], stored.traces, folder)
