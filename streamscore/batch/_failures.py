"""Reports of bad files, which must not stop the good ones."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from streamscore.batch._workers import Outcome
from streamscore.core._errors import StreamscoreError
from streamscore.storage._text import escape_controls

T = TypeVar("T")

_FILE_NAME = re.compile(r"\S*[/\\]\S*|\S+\.[A-Za-z]\w*")

_log = logging.getLogger(__name__)


class Failures:
    """Reports what went wrong with each file as it happens, and fails the command at its end.

    A cause is told once, and the further files that fail by it are named at the end. ``told`` holds the
    sentences that were printed, and can be shared by several passes over the same files.
    """

    def __init__(self, total: int, told: set[str] | None = None) -> None:
        self._total = total
        self._files_by_cause: dict[str, list[Path]] = {}
        self.told = set() if told is None else told
        self.count = 0

    def note(self, path: Path, outcome: Outcome[T], parts: Sequence[Path] = ()) -> T | None:
        """A sentence that names one of the ``parts`` that were read with ``path`` needs no other name."""
        for warning in outcome.warnings:
            self._tell(logging.WARNING, _about(path, warning, parts))
        if outcome.error is not None:
            sentence = _about(path, outcome.error, parts)
            if self._total == 1:
                raise StreamscoreError(sentence)
            cause = _FILE_NAME.sub("", sentence.replace(str(path), ""))
            if cause not in self._files_by_cause:
                self._tell(logging.ERROR, f"Error: {sentence}")
            self._files_by_cause.setdefault(cause, []).append(path)
            self.count += 1
        return outcome.value

    def raise_if_all(self) -> None:
        if self.count == self._total:
            if len(self._files_by_cause) == 1:
                raise StreamscoreError(f"All {self._total} files failed in this way.")
            self.name_the_rest()
            raise StreamscoreError(f"All {self._total} files failed.")

    def raise_if_any(self, consequence: str) -> None:
        self.raise_if_all()
        self.name_the_rest()
        if self.count:
            raise StreamscoreError(f"{self.count} of {self._total} files failed; {consequence}.")

    def name_the_rest(self) -> None:
        for first, *rest in self._files_by_cause.values():
            if rest:
                names = ", ".join(path.name if path.parent == first.parent else str(path) for path in rest)
                self._tell(logging.ERROR, escape_controls(f"Error: As with {first}, so with {names}."))

    def _tell(self, level: int, sentence: str) -> None:
        if sentence not in self.told:
            self.told.add(sentence)
            _log.log(level, "%s", sentence)


def _about(path: Path, sentence: str, parts: Sequence[Path]) -> str:
    is_named = any(str(each) in sentence for each in (path, *parts))
    return escape_controls(sentence if is_named else f"{path}: {sentence}")
