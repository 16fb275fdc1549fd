"""A recording that is being made: takes what the source delivers to the scorer, the disk and the outputs."""

import logging
import time
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import attrgetter

from streamscore.core._lead import Chunk, join_chunks
from streamscore.core._messages import Payload
from streamscore.live.bed._messages import Present, RecordingScorer
from streamscore.live.bed._outputs import BedOutputs
from streamscore.live.bed._source import lost_chunk
from streamscore.live.journal._folder import BedFolder
from streamscore.outputs._recorder import Recorder
from streamscore.outputs._updates import Published, RecordingRedated, SignalArrived
from streamscore.signal._amplitude import AmplitudeCheck
from streamscore.storage._recording import RecordingHeader

logger = logging.getLogger(__name__)

# The page and the recorder get the signal in batches: with many beds, a call for each chunk would cost
# more than the scoring does.
_BATCH_S = 0.2
# Only a slowed replay has no message for so long.
_UNWATCHED_BATCH_S = 11.0


class LiveRecording:
    """``present`` gives what the bed knows beside the signal. Without a ``folder`` nothing is stored."""

    def __init__(
        self,
        scorer: RecordingScorer,
        folder: BedFolder | None,
        outputs: BedOutputs,
        present: Callable[[], Present],
    ) -> None:
        self.scorer = scorer
        self._outputs = outputs
        self._present = present
        self._health = outputs.health
        self._amplitude = AmplitudeCheck(scorer.header.rate_hz)
        self._complained = False
        self._batch: list[Chunk] = []
        self._unshown: list[Chunk] = []
        self._stored_at = self._shown_at = 0.0
        header = scorer.header
        logger.info(
            "%s: scoring %s of %s at %g Hz with %s.",
            *(header.bed, header.label, header.source, header.rate_hz, header.model),
        )
        self._recorder = self._start_recorder(folder) if folder else None

    @property
    def is_behind(self) -> bool:
        return self._outputs.is_behind or (self._recorder is not None and self._recorder.is_behind)

    def take(self, chunks: list[Chunk], *, source_is_up: bool) -> list[Published]:
        read_at = time.monotonic()
        for chunk in chunks:
            self.scorer.push(chunk)
        self._health.scoring_s += time.monotonic() - read_at
        self._batch += chunks
        return self._hand_over(read_at, source_is_up=source_is_up)

    def bridge(self, gap_s: float, *, lag_s: float) -> None:
        """Mark the time for which nothing was running, which ended ``lag_s`` ago."""
        header = self.scorer.header
        chunk = lost_chunk(max(1, round(gap_s * header.rate_hz)), header.auxiliary)
        self._batch.append(chunk)
        self.scorer.bridge(chunk)
        self._hand_over(time.monotonic(), source_is_up=False, lag_s=lag_s)

    def log_event(self, fields: Payload, time_s: float, age_s: float = 0.0) -> Published:
        """Store one that does not come from the signal: an action, a marker or the alarm."""
        event = self.scorer.stamp("event", {**fields, "time_s": round(max(time_s, 0.0), 3)}, age_s)
        self._store_messages([event])
        return event

    def publish_now(self, topic: str, fields: Payload, age_s: float) -> None:
        """For a wave, which cannot wait for the next batch. Of an event, only the recording is told."""
        message = self.scorer.stamp(topic, fields, age_s)
        if topic == "wave":
            self._outputs.take(message)
        self._store_messages([message])

    def redate(self, header: RecordingHeader) -> None:
        self.scorer.header = header
        if self._recorder:
            self._recorder.header = header
        self._outputs.show(RecordingRedated(header))

    def flush(self) -> None:
        self.scorer.flush()
        self._stored_at = self._shown_at = 0.0
        self._hand_over(time.monotonic(), source_is_up=self._health.status != "no_signal")

    def close(self) -> None:
        if self._recorder:
            self._recorder.close()
        self._health.disk_problem = None

    def _start_recorder(self, folder: BedFolder) -> Recorder:
        header, count, outbox = self.scorer.header, self.scorer.sample_count, self._outputs.outbox
        path = folder.path / header.recording
        if count:
            logger.info(
                "%s: continuing the recording in %s (--new-recording starts afresh).", header.bed, path
            )
        else:
            logger.info("%s: recording to %s", header.bed, path)
        outbox.expect(header.recording, self.scorer.next_epoch)
        return Recorder(
            path, header, sample_count=count, before_sync=outbox.save, secure_folder=folder.secure
        )

    def _hand_over(self, read_at: float, *, source_is_up: bool, lag_s: float = 0.0) -> list[Published]:
        disk_problem = self._recorder.problem if self._recorder else None
        messages = []
        if self.scorer.has_news or not source_is_up:
            present = self._present()
            warning = disk_problem or self._amplitude.complaint or present.warning
            present = present._replace(source_is_up=source_is_up, warning=warning, lag_s=lag_s)
            messages = self.scorer.take_messages(present)
        if messages:
            self._outputs.take(*messages, read_at=read_at)
        if messages or read_at >= self._stored_at + _BATCH_S:
            self._stored_at = read_at
            self._health.disk_problem = disk_problem
            self._store_signal()
            if messages or self._outputs.is_watched or read_at >= self._shown_at + _UNWATCHED_BATCH_S:
                self._shown_at = read_at
                self._show_signal()
        self._store_messages(messages)
        return messages

    def _store_messages(self, messages: list[Published]) -> None:
        for message in messages:
            if self._recorder and message.topic != "live":
                self._recorder.add_message(message.topic, message.payload)

    def _store_signal(self) -> None:
        batch, self._batch = self._batch, []
        for chunk in joined(batch):
            if self._recorder:
                self._recorder.add_signal(chunk)
            self._unshown.append(chunk)
            self._health.note_samples(chunk.samples_uv, self.scorer.header.rate_hz)
            self._amplitude.add(chunk.samples_uv)
        if not self._complained and self._amplitude.complaint:
            self._complained = True
            logger.warning("%s: %s", self._health.bed, self._amplitude.complaint)

    def _show_signal(self) -> None:
        chunks, self._unshown = self._unshown, []
        if self.scorer.is_on_usual_lead and not self._outputs.is_watched:
            chunks = [Chunk(chunk.samples_uv) for chunk in chunks]
        for chunk in joined(chunks):
            self._outputs.show(SignalArrived(chunk))


def joined(chunks: list[Chunk]) -> Iterator[Chunk]:
    if len(chunks) <= 1:
        return iter(chunks)
    return (join_chunks(list(alike)) for _, alike in groupby(chunks, key=attrgetter("contact_flags")))
