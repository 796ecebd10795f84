"""Filling in the HTML templates, and replacing one section of a page that was written earlier."""

import base64
import re
from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from seistomo._base.files import replacing
from seistomo._base.formatting import length_text, rounded_text, traveltime_text

REPORT = "report.html"

_BLANK_PAGE = (
    '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>seistomo report</title>\n<footer></footer>'
)


def render(template: str, **values: object) -> str:
    """Fill in one of this package's HTML templates, escaping every value."""
    environment = Environment(
        loader=PackageLoader("seistomo.plot"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["embedded"] = lambda png: (
        f"data:image/png;base64,{base64.b64encode(png).decode()}"
    )
    environment.filters.update(
        distance=length_text, significant=rounded_text, traveltime=traveltime_text
    )
    return environment.get_template(template).render(**values)


def read_section(folder: Path, name: str) -> str:
    """Return the content of a section of a folder's report, or "" if there is none."""
    report = folder / REPORT
    found = _section_pattern(name).search(report.read_text("utf-8")) if report.exists() else None
    return found[1] if found else ""


def replace_section(folder: Path, name: str, content: str) -> None:
    """Put a section into a folder's report, in place of any that it has of that name."""
    report = folder / REPORT
    page = report.read_text("utf-8") if report.exists() else _BLANK_PAGE
    section = f'<section id="{name}">\n{content}</section>\n'
    page, count = _section_pattern(name).subn(lambda _: section, page)
    page = page if count else page.replace("<footer>", f"{section}<footer>")
    write_files(folder, {REPORT: page.encode()})


def write_files(folder: Path, contents: Mapping[str, bytes | None]) -> None:
    """Write each file that has any content, and delete those that have none."""
    for name, content in contents.items():
        if content is None:
            (folder / name).unlink(missing_ok=True)
            continue
        with replacing(folder / name) as temporary:
            temporary.write_bytes(content)


def _section_pattern(name: str) -> re.Pattern[str]:
    return re.compile(f'<section id="{name}">\n(.*?)</section>\n', re.DOTALL)
