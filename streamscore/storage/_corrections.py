"""The stages that a person set in `review`. They lie beside the signal, in a log that only grows.

docs/reference/review.md describes the format.
"""

import hashlib
import json
import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.core._messages import STAGES, Payload, format_time
from streamscore.storage._atomic import replace_atomically
from streamscore.storage._disk import fingerprint
from streamscore.storage._recording import Recording, is_recording
from streamscore.storage._text import NotTextError, read_text

_log = logging.getLogger(__name__)

FORMAT = "streamscore-corrections"
VERSION = 1
# None says that the epoch cannot be scored.
SETTABLE_STAGES = (*STAGES, "MT", None)
_NAME = "corrections.jsonl"
_REQUEST_FIELDS = ("channel", "rate_hz", "unit", "scale")
_MODEL_FIELDS = ("model", "model_file")
_SAMPLED_BYTES = 2**16


@dataclass(frozen=True)
class Review:
    """``stages`` has each epoch that was set or confirmed. ``request`` is how the signal was read.

    ``model`` proposed the stages at the last sitting, and is None if they were a recording's published ones.
    It and ``model_file`` are stored text: ``reviewed_model`` says what may be loaded.
    """

    request: LeadRequest
    stages: dict[int, str | None]
    model: str | None = None
    model_file: str | None = None

    def labels(self, epochs: int) -> list[str | None]:
        return [self.stages.get(epoch) for epoch in range(epochs)]


class UnusableCorrectionsError(StreamscoreError):
    """The night can do without them, but nothing may be added to them."""


def corrections_file(path: Path) -> Path:
    """Where the corrections of a file or a recording are, or would be."""
    if is_recording(path):
        return (path if path.is_dir() else path.parent) / _NAME
    return path.parent / f"{path.name}.{_NAME}"


def read_review(path: Path) -> Review | None:
    """None if no epoch of the file or recording at ``path`` was reviewed."""
    try:
        review = _read(path)
    except UnusableCorrectionsError as error:
        _log.warning("%s", error)
        return None
    if review is None and corrections_file(path).is_file():
        _log.warning("%s is empty or cut short, so no epoch counts as reviewed.", corrections_file(path))
    return review if review and review.stages else None


class CorrectionLog:
    """Adds to the corrections. A change is on the disk when its call returns.

    ``published`` says that the stages under review are those that a recording holds.
    """

    def __init__(
        self,
        path: Path,
        request: LeadRequest,
        *,
        model: str,
        model_file: str | None = None,
        published: bool = False,
    ) -> None:
        self.file = corrections_file(path)
        self._path = path
        self._header = {"format": FORMAT, "version": VERSION, "signal": _signature(path)}
        self._sitting = {
            "model": model,
            "model_file": model_file,
            "published": published,
            "request": {key: getattr(request, key) for key in _REQUEST_FIELDS},
        }
        self._load()
        if not os.access(self.file if self.file.exists() else self.file.parent, os.W_OK):
            raise StreamscoreError(
                f"Corrections cannot be saved to {self.file}: copy the night to a folder of yours, and "
                "review it there."
            )

    @property
    def subject(self) -> Payload:
        """What is being reviewed: the file, its signal, and how that was read and scored."""
        return {"file": str(self.file.resolve()), **self._header, **self._sitting}

    @property
    def stages(self) -> dict[int, str | None]:
        """As the file has them now, although another review may have added to it, or someone deleted it."""
        if fingerprint(self.file) != self._known_stamp:
            self._load()
        return self._stages

    def set(self, epoch: int, stage: str | None, *, model_stage: str | None) -> None:
        stages = self.stages
        self._append({"epoch": epoch, "stage": stage, "model_stage": model_stage})
        stages[epoch] = stage

    def withdraw(self, epoch: int) -> None:
        if epoch in self.stages:
            self._append({"epoch": epoch, "withdrawn": True})
            del self._stages[epoch]

    def _load(self) -> None:
        stamp, review = fingerprint(self.file), _read(self._path)
        self._known_stamp, self._has_header, self._has_sitting = stamp, review is not None, False
        self._stages = review.stages if review else {}

    def _append(self, entry: Payload) -> None:
        if not self._has_header:
            with replace_atomically(self.file) as file:
                file.write(_line(self._header))
        entry = {**entry, "time": format_time(datetime.now(UTC))}
        with self.file.open("ab+") as file:
            file.seek(max(file.tell() - 1, 0))
            was_torn = file.read(1) != b"\n"
            file.write(b"\n" * was_torn + _line(entry if self._has_sitting else entry | self._sitting))
            file.flush()
            os.fsync(file.fileno())
        self._known_stamp, self._has_header, self._has_sitting = fingerprint(self.file), True, True


def _read(path: Path) -> Review | None:
    """None if there is no file, or a power cut left less than its first line."""
    file = corrections_file(path)
    if not file.is_file():
        return None
    try:
        text = read_text(file).rstrip()
    except NotTextError as error:
        raise UnusableCorrectionsError(f"{file} is damaged, and is not used: move it away.") from error
    if "\n" not in text and "}" not in text and text[:1] in ("", "{"):
        return None
    entries = _entries(text, file)
    header = next(entries, {})
    if header.get("format") != FORMAT or type(header.get("version")) is not int:
        raise UnusableCorrectionsError(
            f"{file} does not begin as streamscore's corrections do, and is not used: move it away."
        )
    if header["version"] > VERSION:
        raise StreamscoreError(
            f"{file} has version {header['version']}, and this release reads up to version {VERSION}: "
            "update streamscore."
        )
    if header.get("signal") not in (None, _signature(path)):
        raise UnusableCorrectionsError(
            f"{file} was made for another signal than {path} holds now, and is not used: move it away."
        )
    review = Review(LeadRequest(), {})
    for entry in entries:
        epoch, stage = entry.get("epoch"), entry.get("stage", "")
        if type(epoch) is not int or epoch < 0 or not (entry.get("withdrawn") or stage in SETTABLE_STAGES):
            raise StreamscoreError(f"{file} has the line {json.dumps(entry)[:80]}, which sets no stage.")
        if isinstance(entry.get("request"), dict):
            review = _with_sitting(review, entry, path)
        if entry.get("withdrawn"):
            review.stages.pop(epoch, None)
        else:
            review.stages[epoch] = stage
    return review


def _with_sitting(review: Review, entry: Payload, path: Path) -> Review:
    options: Payload = {key: entry["request"].get(key) for key in _REQUEST_FIELDS}
    model, model_file = (each if isinstance(each := entry.get(key), str) else None for key in _MODEL_FIELDS)
    published = entry.get("published")
    if published is None:  # Earlier releases did not say.
        published = is_recording(path) and not any(options.values()) and model == Recording(path).header.model
    return Review(LeadRequest(**options), review.stages, None if published else model, model_file)


def _entries(text: str, file: Path) -> Iterator[Payload]:
    for number, line in enumerate(text.splitlines(), 1):
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            # A line that a crash tore has no end.
            if line.rstrip(", ").endswith("}"):
                _log.warning("Line %d of %s is not JSON, and is skipped.", number, file)
            continue
        if isinstance(entry, dict):
            yield entry


def _signature(path: Path) -> str | None:
    """Tells one night from the next under the same name. It is of the middle, as headers get anonymised."""
    if is_recording(path) or not path.is_file():
        return None
    with path.open("rb") as file:
        file.seek(path.stat().st_size // 2)
        return hashlib.sha256(file.read(_SAMPLED_BYTES)).hexdigest()[:16]


def _line(entry: Payload) -> bytes:
    return json.dumps(entry).encode() + b"\n"
