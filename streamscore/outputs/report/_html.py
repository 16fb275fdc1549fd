"""A report as one HTML file. Its charts are drawn by the bedside page's own modules, copied into it."""

import hashlib
from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from importlib import metadata, resources

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from streamscore.core._messages import Payload
from streamscore.core._modes import MODES
from streamscore.outputs.page._static import inline_script, static_files
from streamscore.scoring._scored import Scored
from streamscore.storage._clock_times import format_elapsed

_NO_VALUE = "\N{EN DASH}"


def render(scored: Scored, parts: Sequence[tuple[Scored, Payload]], charts: Sequence[Payload]) -> bytes:
    """A section for each night or anesthetic, from its decisions, its figures and its charts."""
    return render_page(
        templates().get_template("page.html"),
        (resources.files(__package__) / "report.js").read_text("utf-8"),
        title=MODES[scored.mode].report_title,
        scored=scored,
        parts=parts,
        charts=charts,
    )


def render_page(template: Template, script: str, extra_style: str = "", **values: object) -> bytes:
    """Fill a template that extends base.html. ``script`` finds the value ``charts`` as JSON in the page."""
    script = inline_script(script)
    style = (resources.files(__package__) / "report.css").read_text("utf-8")
    style += static_files()["charts.css"].decode().replace("\r", "") + extra_style
    page = template.render(
        **values,
        script=script,
        style=style,
        script_hash=_hash(script),
        style_hash=_hash(style),
        version=metadata.version("streamscore"),
    )
    return page.encode(errors="replace")


def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("streamscore.outputs.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"duration": _duration, "figure": _figure, "clock": _clock}
    return environment


def _duration(minutes: float | None) -> str:
    if minutes is None:
        return _NO_VALUE
    if 0 < minutes < 1:
        return f"{minutes * 60:.0f} s"
    hours, rest = divmod(round(minutes, 1), 60)
    return f"{hours:.0f} h {rest:.3g} min" if hours else f"{rest:.3g} min"


def _figure(value: float | None, unit: str = "") -> str:
    return _NO_VALUE if value is None else f"{value:.0f}{unit}"


def _clock(offset_s: float, scored: Scored) -> str:
    if scored.started_at is None:
        return "-" * (offset_s < 0) + format_elapsed(abs(round(offset_s)))
    with suppress(OverflowError):  # A file can put a marker at any time.
        return f"{scored.started_at + timedelta(seconds=offset_s):%H:%M:%S}"
    return _NO_VALUE


def _hash(source: str) -> str:
    return f"sha256-{b64encode(hashlib.sha256(source.encode()).digest()).decode()}"
