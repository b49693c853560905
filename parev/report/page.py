"""Assembly of the report's sections into a page."""

from html import escape
from importlib import resources
from pathlib import Path

from parev.output.files import write_whole
from parev.output.folder import Folder
from parev.report import adaptation, explorer, fit, html, transport
from parev.report.sections import Sections
from parev.results import Results

_NOTICES = {
    "running": "This run is still going, or was killed. The page shows what it had written.",
    "stopped": "This run stopped {reason}. It can go on with --restart.",
    "failed": "This run failed: {reason}",
}


def write_report(path: Path) -> Path:
    """Write report.html into the results folder `path`, and return the file's path. Call it on one rank only."""
    results = Results(path)
    folder = Folder(path)
    summary = results.summary
    contents = {}
    if folder.geometry.exists() and folder.layout.exists():
        sections = Sections(results)
        contents = {
            "At a glance": sections.glance(),
            "Explore": explorer.section(results, sections.panels),
            "Grid and error": adaptation.section(results, sections.panels),
            "Fit": fit.section(results, sections.panels),
            "Head" if results._scene.is_linear else "Pressure": sections.pressure(),
            "Drawdown": sections.drawdown(),
            "Where the water goes": transport.destinations(results, sections.panels),
            "Solutes": transport.solutes(results, sections.panels),
            "Rock": sections.rock(),
            "Wells": sections.wells(),
            "Well tests": sections.well_tests(),
            "Probes": sections.probes(),
            "Budget": sections.budget(),
            "Solver": sections.solver(),
        }
    shown = [(heading, heading.lower().replace(" ", "-"), parts) for heading, parts in contents.items() if parts]
    title = escape(summary["title"] or path.resolve().name)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src'
        " data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline'\">",
        f"<title>{title}</title>",
        f"<style>\n{resources.files('parev.report').joinpath('style.css').read_text()}</style>\n</head>\n<body>",
        f"<h1>{title}</h1>",
        "<nav>" + " ".join(f'<a href="#{anchor}">{heading}</a>' for heading, anchor, _ in shown) + "</nav>",
    ]
    if summary["status"] in _NOTICES:
        lines.append(html.paragraph(_NOTICES[summary["status"]].format(reason=summary["reason"]), "notice"))
    for heading, anchor, parts in shown:
        lines += [f'<section id="{anchor}">\n<h2>{heading}</h2>', *parts, "</section>"]
    write_whole(folder.report, "\n".join([*lines, "</body>\n</html>\n"]))
    return folder.report
