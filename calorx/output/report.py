"""`report.html`: one self-contained page, with its pictures also saved as PNG."""

from base64 import b64encode
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from calorx.output import digest
from calorx.output.folder import Folder
from calorx.output.painting import png
from calorx.problem.problem import Problem
from calorx.results.charts import MOST_LINES, Chart, line_chart
from calorx.results.picture import Picture
from calorx.results.result import Result

_MOST_ROWS = 250


def _table(table: digest.Digest) -> str:
    def row(cells: list[str], tag: str) -> str:
        styles = ["" if column < table.labels else ' class="number"' for column in range(len(cells))]
        inner = "".join(f"<{tag}{style}>{escape(cell)}</{tag}>" for style, cell in zip(styles, cells))
        return f"<tr{' class="missed"' * (cells[-1] == 'MISS')}>{inner}</tr>"

    if not table.rows:
        return ""
    shown = [cells for at, cells in enumerate(table.rows) if at < _MOST_ROWS or cells[-1] == "MISS"]
    more = f'<p class="quiet">{len(table.rows) - len(shown)} more rows are in summary.json.</p>' * (
        len(shown) < len(table.rows)
    )
    rows = row(table.headings, "th") + "".join(row(own, "td") for own in shown)
    return f"<h2>{escape(table.title)}</h2><table>{rows}</table>{more}"


def _verdicts(summary: dict[str, Any]) -> Iterator[str]:
    if summary["status"] != "done":
        yield f'<p class="bad">The run did not finish: {escape(summary["error"])}</p>'
    if checks := summary["checks"]:
        passed = sum(own["passed"] for own in checks)
        yield f'<p class="{"good" if passed == len(checks) else "bad"}">{passed} of {len(checks)} checks pass.</p>'
    yield from (f'<p class="warning">Warning: {escape(warning)}</p>' for warning in summary["warnings"])


def write_report(folder: Folder, problem: Problem, result: Result, summary: dict[str, Any]) -> None:
    model = summary["model"]

    def picture(name: str, drawing: Picture | Chart, description: str) -> str:
        folder.write(name, data := png(drawing))
        return f'<p><img alt="{description}" src="data:image/png;base64,{b64encode(data).decode()}"></p>'

    title = escape(summary["title"] or "Thermal study")
    extremes = " to ".join(digest.figure(summary[f"temperature_{end}"], 6) for end in ("min", "max"))
    parts = [
        f"<h1>{title}</h1>",
        f'<p class="quiet">Temperatures from {extremes}{" over the run" * bool(summary["steps"])}.</p>',
    ]
    parts += _verdicts(summary)
    if len(result.times):
        parts.append(picture("temperature.png", result._picture(), "The temperature field"))
    parts += [
        "<h2>The problem</h2>",
        f"<p>Body: {escape(digest.body_line(model))}.<br>Time: {escape(model['time'])}.</p>",
    ]
    parts += [_table(digest.problem_table(model)), _table(digest.probe_table(summary))]
    if problem.probes and summary["steps"]:
        parts.append(picture("probes.png", result._history_chart(), "The probes' temperatures against time"))
    if problem.cuts and len(result.times):
        cuts = {own.name: result.cut(own.start, own.end, points=own.points) for own in problem.cuts[:MOST_LINES]}
        lines = {name: (own.distance, own.temperature) for name, own in cuts.items()}
        parts.append("<h2>Cuts" + f" at t = {result.times[-1]:g}" * bool(summary["steps"]) + "</h2>")
        parts.append(picture("cuts.png", line_chart(lines, "distance", "temperature"), "Temperature along the cuts"))
    parts.append(_table(digest.balance_table(summary)))
    if summary["steps"] and (heat_in := summary["balance"]["heat_in"]):
        largest = sorted(heat_in, key=lambda group: -np.abs(heat_in[group]))[:MOST_LINES]
        lines = {group: (result.instants, result.heat_flow_history(group)) for group in largest}
        parts.append(picture("heat_flow.png", line_chart(lines, "time", "heat flow in"), "Heat flows against time"))
    parts += map(
        _table, (digest.check_table(summary["checks"]), digest.adapt_table(summary), digest.solver_table(summary))
    )
    parts.append(f'<p class="quiet">{escape(", ".join(map(" ".join, summary["versions"].items())))}</p>')
    style = Path(__file__).with_suffix(".css").read_text()
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{title}</title><style>{style}</style>"
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n' + "\n".join(parts) + "\n</body></html>\n"
    folder.write("report.html", page.encode(errors="replace"))
