"""Looks after a bed's folder: sums up its nights, removes old signal, and watches the disk's room."""

import logging
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from streamscore.analysis._stored_nights import list_nights, store_summary
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import Payload, to_payload
from streamscore.live._settings import BedSettings
from streamscore.live.journal._clock import REDATED_WITHIN_S, BedClock, redated
from streamscore.live.journal._folder import BedFolder, name_after
from streamscore.live.journal._journal import Journal
from streamscore.outputs._background import BackgroundQueue
from streamscore.storage._corrections import corrections_file
from streamscore.storage._recording import (
    ENDED_FILE,
    REPORT_FILE,
    Recording,
    signal_files,
    write_header,
)

logger = logging.getLogger(__name__)

_DAY_S = 24 * 3600
_NIGHT_S = 10 * 3600
_TIDY_EVERY_S = 3600.0
_WARN_BELOW_DAYS = 7
_CLOSING_PATIENCE_S = 15.0
_CLOCK_IS_BELIEVED_AFTER_S = 3600.0
# So long without a recording is more likely a wrong clock than a break, and makes no signal older.
_LONGEST_BELIEVED_BREAK_S = 300 * _DAY_S
_EARLIEST_BELIEVED_S = datetime(2020, 1, 1, tzinfo=UTC).timestamp()
_NOT_PUBLISHED = ("hypnogram", "unscorable", "markers", "alerts", "path", "name", "in_progress")


class Housekeeping:
    """For the bed's thread. The work, which could overlap a night, runs on a background thread."""

    def __init__(
        self,
        settings: BedSettings,
        folder: BedFolder,
        journal: Journal,
        clock: BedClock,
        save_outbox: Callable[[], None],
    ) -> None:
        self.warning: str | None = None
        self._settings = settings
        self._folder = folder
        self._await_copies = journal.wait
        self._clock = clock
        self._save_outbox = save_outbox
        self._jobs = BackgroundQueue(f"{settings.name}: looking after {folder.path}")
        self._due_at = 0.0
        self._latest = ""

    def tidy_if_due(self) -> bool:
        """It is due at the start, for each new recording, and every hour."""
        if self._jobs or (time.monotonic() < self._due_at and self._latest == self._folder.latest):
            return False
        self._due_at, self._latest = time.monotonic() + _TIDY_EVERY_S, self._folder.latest
        self._jobs.add(self._tidy)
        return True

    def sum_up(self, recording: str) -> None:
        """Write the summary and the report of a recording's night."""
        self._due_at = 0.0
        self._jobs.add(partial(self._sum_up, self._folder.path / recording))

    def find_last_night(self, stay: str, open_recording: str | None, then: Callable[[Payload], None]) -> None:
        """After the earlier jobs, call ``then`` with a ``summary`` message, empty if there is none."""
        # Another recording may have begun by the time that the job runs.
        unfinished = open_recording or name_after(self._folder.latest)
        self._jobs.add(lambda: then(self._last_night(stay, unfinished)))

    def close(self) -> None:
        self._jobs.wait(_CLOSING_PATIENCE_S)
        self._jobs.add(self._tidy)
        self._jobs.wait(_CLOSING_PATIENCE_S)

    def _sum_up(self, folder: Path) -> None:
        from streamscore.outputs.report._report import report_of
        from streamscore.scoring._gather import published

        self._await_copies()
        try:
            for name in {name for night in store_summary(folder) for name in night["recordings"]}:
                part = folder.with_name(name)
                # A report that has outlived its signal could not be drawn as well again.
                if signal_files(part) or not (part / REPORT_FILE).exists():
                    report_of(published(Recording(part))).write(part / REPORT_FILE)
        except (OSError, StreamscoreError) as error:
            logger.warning("%s: the night's report could not be written: %s", self._settings.name, error)

    def _last_night(self, stay: str, unfinished: str) -> Payload:
        self._await_copies()
        nights = list_nights(self._folder.path, since=stay)
        if not (nights := [night for night in nights if max(night["recordings"]) < unfinished]):
            return {}
        night = {key: value for key, value in nights[-1].items() if key not in _NOT_PUBLISHED}
        ended_at = datetime.fromisoformat(night["ended_at"])
        return to_payload(night, bed=self._settings.name, recording=night["recording"], time=ended_at)

    def _tidy(self) -> None:
        if self._clock.steady_for_s >= _CLOCK_IS_BELIEVED_AFTER_S:
            self._redate_recent()
            for folder in self._older_than(self._settings.keep_signal_days):
                self._remove_signal(folder)
        with suppress(OSError):
            self._judge_room(shutil.disk_usage(self._folder.path).free)
            self._save_outbox()  # Between nights, no recorder does.

    def _redate_recent(self) -> None:
        """The open recording is the bed's to redate."""
        for name, (header, duration_s) in self._folder.spans.items():
            is_recent = 0 < self._clock.now_s - header.origin_s - duration_s < REDATED_WITHIN_S
            if is_recent and (corrected := redated(header)):
                write_header(self._folder.path / name, corrected)

    def _older_than(self, days: float | None) -> Iterator[Path]:
        """Ages are added up from one recording to the next, and only this bed's own folders count."""
        if days is None:
            return
        dated = []
        for name, (header, _) in self._folder.spans.items():
            folder = self._folder.path / name
            with suppress(OSError):
                # Neither date is trusted alone: a copy can have any, and a clock can be wrong at a start.
                dates_s = [
                    header.started_at.timestamp(),
                    *(file.stat().st_mtime for file in signal_files(folder)),
                ]
                if min(dates_s) >= _EARLIEST_BELIEVED_S and max(dates_s) <= time.time() + _DAY_S:
                    dated.append((max(dates_s), folder))
        age_s, later_s = 0.0, time.time()
        for date_s, folder in sorted(dated, reverse=True):
            age_s += max(later_s - date_s, 0) if later_s - date_s <= _LONGEST_BELIEVED_BREAK_S else 0
            later_s = min(later_s, date_s)
            is_over = folder.name != self._folder.latest or (folder / ENDED_FILE).exists()
            if is_over and age_s >= days * _DAY_S:
                yield folder

    def _remove_signal(self, folder: Path) -> None:
        """A reviewed night is someone's work, and what a link leads to is not this bed's to remove."""
        try:
            files = signal_files(folder)
            if corrections_file(folder).exists() or any(each.is_symlink() for each in (folder, *files)):
                return
            for file in files:
                file.unlink()
            if files:
                logger.info("%s: removed the raw signal of %s (--keep-signal).", self._settings.name, folder)
        except OSError as error:
            logger.warning("%s: the signal of %s is kept: %s", self._settings.name, folder, error)

    def _judge_room(self, free_bytes: int) -> None:
        was_short, self.warning = self.warning, None
        span = self._folder.spans.get(self._folder.latest)
        day_s = _NIGHT_S if self._settings.nightly else _DAY_S
        if span and free_bytes < _WARN_BELOW_DAYS * day_s * span.header.bytes_a_second:
            self.warning = "The disk has room for less than a week of recordings."
            if not was_short:
                logger.warning(
                    "%s: %s Make room in %s, or remove old signal with --keep-signal DAYS.",
                    *(self._settings.name, self.warning, self._folder.path.parent),
                )
