"""One night under review: what the page shows of it, and what the person changes."""

import hashlib
import json
from base64 import b64encode
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S, Payload
from streamscore.outputs.report._charts import chart_data, spectrograms
from streamscore.scoring._scored import Scored
from streamscore.signal._resampling import RATE_HZ
from streamscore.signal._windows import WindowStream
from streamscore.storage._corrections import SETTABLE_STAGES, CorrectionLog
from streamscore.waves._message import marks_within

# Samples travel as 16-bit tenths of a microvolt, as static/epoch.js expects.
_STEPS_PER_UV = 10
_LOST = -32768
_SHOWN_KEYS = ("stage", "probabilities", "quality", "advice", "lead")


class StaleTabError(StreamscoreError):
    """The page that asks shows something that is no longer so."""


class ReviewSession:
    """Epochs keep the numbers that they have in the whole recording.

    ``night_id`` is the same whenever this night is reviewed in this way, and differs for any other.
    """

    def __init__(self, scored: Scored, epochs: range, log: CorrectionLog) -> None:
        self._night = replace(scored, corrections={}).part(epochs)
        self._epochs = epochs
        self._log = log
        self._charts = chart_data(self._night, spectrograms(self._night, [range(len(epochs))])[0], None)
        self._traces = _traces(self._night)
        subject = [log.subject, epochs.start, self._charts["started_s"]]
        self.night_id = hashlib.sha256(json.dumps(subject).encode()).hexdigest()[:16]
        self._bookmark = user_cache_path("streamscore", appauthor=False) / "review" / self.night_id

    def describe(self) -> Payload:
        night = self._night
        return {
            **self._charts,
            "name": night.name,
            "model": night.model,
            "lead": night.signal.lead.label,
            "simulated": night.signal.lead.simulated,
            "night_id": self.night_id,
            "left_off_at": self._left_off_at(),
            "first_epoch": self._epochs.start,
            "epochs": [{key: each.get(key) for key in _SHOWN_KEYS} for each in night.decisions],
            "corrections": list(self.corrections().items()),
        }

    def corrections(self) -> dict[int, str | None]:
        return {epoch: stage for epoch, stage in self._log.stages.items() if epoch in self._epochs}

    def trace(self, epoch: Any) -> Payload:
        place = self._place(epoch)
        marks = marks_within(self._night.waves, place * EPOCH_S, EPOCH_S)
        return {"samples": b64encode(self._traces[place].tobytes()).decode(), "marks": marks}

    def remember(self, epoch: int) -> None:
        """Not beside the night, as looking at a night writes nothing there."""
        with suppress(OSError):
            self._bookmark.parent.mkdir(parents=True, exist_ok=True)
            self._bookmark.write_bytes(b"%d" % epoch)

    def change(self, fields: Payload) -> None:
        """``was`` is the correction that the sender means to replace: ``{"stage": ...}``, or ``{}``."""
        place = self._place(fields.get("epoch"))
        epoch = self._epochs[place]
        stored = {"stage": stages[epoch]} if epoch in (stages := self._log.stages) else {}
        if fields.get("was", stored) != stored:
            raise StaleTabError("It was changed elsewhere, as in another tab, and is now shown as it stands.")
        if fields.get("withdrawn") is True:
            self._log.withdraw(epoch)
        elif fields.get("stage", "") in SETTABLE_STAGES:
            self._log.set(epoch, fields["stage"], model_stage=self._night.decisions[place]["stage"])
        else:
            raise StreamscoreError("The stage must be W, N1, N2, N3, REM, or null for unscorable.")

    def _left_off_at(self) -> int:
        """The epoch that was last on show or, on another computer, the one after the last correction."""
        try:
            return int(self._bookmark.read_bytes())
        except (OSError, ValueError):
            return next(reversed(self.corrections()), self._epochs.start - 1) + 1

    def _place(self, epoch: Any) -> int:
        if type(epoch) is not int or epoch not in self._epochs:
            raise StreamscoreError(f"The epoch must be from {self._epochs[0]} to {self._epochs[-1]}.")
        return epoch - self._epochs.start


def _traces(night: Scored) -> NDArray[np.int16]:
    """A row for each epoch: the lead that was scored, at 100 Hz and without its offset."""
    traces = np.full((len(night.decisions), EPOCH_S * RATE_HZ), _LOST, "<i2")
    stream = WindowStream(night.signal.lead.rate_hz, hop_s=EPOCH_S, window_s=EPOCH_S)
    windows = chain(chain.from_iterable(map(stream.push, night.scored_samples())), stream.flush())
    for trace, window in zip(traces, windows, strict=False):
        steps = np.clip(np.rint(window.samples_uv * _STEPS_PER_UV), _LOST + 1, -_LOST - 1)
        trace[:] = np.where(np.isnan(window.raw_uv + steps), _LOST, steps)
    return traces
