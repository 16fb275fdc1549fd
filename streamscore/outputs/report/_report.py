"""A report: the nights of a recording or a file, as numbers and as a page."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from streamscore.acquisition.files.monitors._index import MonitorIndex
from streamscore.analysis._figures import Night, case_figures, stages_of, totals_of
from streamscore.analysis._night import nights_of, whole_of
from streamscore.analysis._outline import Outline, outline_of
from streamscore.analysis._stored_nights import with_neighbours
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._messages import Payload
from streamscore.core._modes import MODES
from streamscore.outputs.report._charts import chart_data, spectrograms
from streamscore.outputs.report._html import render
from streamscore.scoring._gather import published
from streamscore.scoring._scored import Scored
from streamscore.storage._atomic import replace_atomically
from streamscore.storage._recording import Recording

_log = logging.getLogger(__name__)

ReadRecording = Callable[[Path], Scored]


@dataclass(frozen=True)
class Report:
    """An anesthetic has no ``nights``. ``others`` are the other recordings that the nights have a part in.

    ``reference`` is drawn beside an anesthetic's index.
    """

    scored: Scored
    nights: Sequence[Night] = ()
    outline: Outline | None = None
    others: Mapping[Outline, Scored] = field(default_factory=dict)
    reference: MonitorIndex | None = None

    def numbers(self) -> Payload:
        if self.outline is None:
            return case_figures(self.scored)
        each = [_with_stages(night.figures()) | self._waves(night) for night in self.nights]
        return (
            {**_with_stages(totals_of(whole_of(self.outline), self.nights)), "nights": each}
            if each[1:]
            else each[0]
        )

    def _waves(self, night: Night) -> Payload:
        if not any(each.waves for each in (self.scored, *self.others.values())):
            return {}
        from streamscore.analysis._waves import wave_figures

        return {"waves": wave_figures(self.night_as_recording(night))}

    def night_as_recording(self, night: Night) -> Scored:
        """A night's parts as one recording, which counts from the night's start."""
        parts = [
            (self.others.get(part.outline, self.scored).part(part.epochs), part.at) for part in night.parts
        ]
        joined = parts[0][0]
        for later, at in parts[1:]:
            joined = joined.followed_by(later, at)
        return replace(joined, events=night.events)

    def html(self) -> bytes:
        parts = list(map(self.night_as_recording, self.nights)) or [self.scored]
        if self.nights and all(
            night.outlines == [self.outline] and not night.breaks for night in self.nights
        ):
            spectra = spectrograms(self.scored, [night.parts[0].epochs for night in self.nights])
        else:
            spectra = [spectrograms(part, [range(len(part.decisions))])[0] for part in parts]
        numbers = self.numbers()
        charts = [chart_data(*each, self.reference) for each in zip(parts, spectra, strict=True)]
        return render(self.scored, list(zip(parts, numbers.get("nights", [numbers]), strict=True)), charts)

    def write(self, out: Path) -> None:
        page = self.html()
        with replace_atomically(out) as file:
            file.write(page)
        _log.info("Wrote %s", out)


def report_of(scored: Scored, night: int | None = None, *, read: ReadRecording | None = None) -> Report:
    """``night`` counts from 1. Without it, every night is shown, each with its parts in other recordings.

    ``read`` reads those as ``scored`` was read. Without it, only published or reviewed stages are joined.
    """
    if not scored.decisions:
        raise StreamscoreError(f"Nothing of {scored.name} has been scored yet: try again in a minute.")
    if not MODES[scored.mode].has_nights:
        if night is not None:
            raise StreamscoreError("An anesthetic has no nights: leave out --night.")
        return Report(scored)
    outline = outline_of(scored)
    if read is None and (scored.scoring == "published" or scored.corrections):
        read = _read_published
    outlines = with_neighbours(outline) if read else [outline]
    others: dict[Outline, Scored] = {}
    for other in {each for found in _nights_with(outline, outlines) for each in found.outlines} - {outline}:
        if read and other.path:
            # A part whose signal is gone cannot be scored afresh.
            again = (read if Recording(other.path).sample_count else _read_published)(other.path)
            outlines[outlines.index(other)] = fresh = outline_of(again)
            others[fresh] = again
    nights = _nights_with(outline, outlines) or [whole_of(outline)]
    if night is not None and not 1 <= night <= len(nights):
        holds = (
            f"{len(nights)} nights: --night takes 1 to {len(nights)}"
            if nights[1:]
            else "one night: leave out --night"
        )
        raise StreamscoreError(f"{scored.name} holds {holds}.")
    return Report(scored, nights if night is None else [nights[night - 1]], outline, others)


def choose_night(scored: Scored, night: int | None, *, read: ReadRecording | None = None) -> Scored:
    """That night alone and whole, or with None all of ``scored``."""
    if night is None:
        return scored
    report = report_of(scored, night, read=read)
    return report.night_as_recording(report.nights[0])


def _read_published(folder: Path) -> Scored:
    return published(Recording(folder))


def _nights_with(outline: Outline, outlines: Sequence[Outline]) -> list[Night]:
    return [night for night in nights_of(outlines) if outline in night.outlines]


def _with_stages(figures: Payload) -> Payload:
    stages = stages_of(figures.pop("hypnogram"))
    return {**figures, "stages": stages}


def check_target(out: Path, sources: Sequence[Path] = ()) -> None:
    """A report replaces only a web page, which spares every input and its companion files."""
    if out.is_dir():
        raise StreamscoreError(
            f"{out} is a folder: " + naming("give {out} a file, such as ") + f"{out / 'report.html'}."
        )
    if not out.parent.is_dir():
        raise StreamscoreError(
            f"There is no folder {out.parent}: " + naming("create it, or give another {out}.")
        )
    if out.is_file() and out.stat().st_size:
        is_source = any(source.exists() and out.samefile(source) for source in sources)
        if is_source or out.resolve().suffix.lower() not in (".html", ".htm"):
            raise StreamscoreError(
                f"{out} exists and is no report, so it is kept: " + naming("give another {out}.")
            )
