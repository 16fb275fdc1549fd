"""Scores each lead that a device offers, and passes on the messages of the one that is chosen."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from streamscore.core._feature_set import Window
from streamscore.core._lead import Chunk, Lead, derive
from streamscore.core._messages import Message, Quality
from streamscore.depth._index import IndexDecider
from streamscore.depth._model import DepthModel
from streamscore.depth._seconds import Second, SecondStream
from streamscore.signal._amplitude import doubt_unit
from streamscore.signal._resampling import RATE_HZ
from streamscore.signal.quality._electrode import DEPTH_LIMITS
from streamscore.signal.quality._watch import ElectrodeStreams, Judgement, LeadWatch

# Leads are compared over this time, and patterns are sought in it.
_WATCH_S = 30
_UNSPOILT = Judgement("ok", "ok")


class DepthScorer:
    """Chunks in, a depth message every second out."""

    def __init__(self, lead: Lead, model: DepthModel) -> None:
        self._electrodes = ElectrodeStreams(lead, hop_s=1, window_s=_WATCH_S)
        self._watch = LeadWatch(lead, DEPTH_LIMITS, hop_s=1, window_s=_WATCH_S)
        self._streams = [
            SecondStream(
                lead.rate_hz,
                generation=model.generation,
                lowpass_hz=lead.lowpass_hz,
                electrode_fault=partial(self._fault, index),
            )
            for index in range(len(self._watch.leads))
        ]
        self._deciders = [IndexDecider(model) for _ in self._streams]
        self.delay_s = self._streams[0].delay_s

    def push(self, chunk: Chunk) -> list[Message]:
        columns = self._electrodes.columns(chunk)
        stand_ins = (Chunk(derive(lead, columns), chunk.poor_contact) for lead in self._watch.leads[1:])
        seconds = list(map(SecondStream.push, self._streams, [chunk, *stand_ins]))
        return list(self._decide(self._electrodes.push(chunk), seconds))

    def flush(self) -> list[Message]:
        return list(self._decide(self._electrodes.flush(), [stream.flush() for stream in self._streams]))

    def _fault(self, index: int, end_s: int) -> Quality:
        return self._watch.judge(index, _UNSPOILT).recent_quality

    def _decide(self, electrodes: list[Iterable[Window]], leads: list[Iterator[Second]]) -> Iterator[Message]:
        watch = self._watch
        for windows in zip(*electrodes, strict=True):
            # The leads' seconds are judged only now, as they are drawn, so they find the watch up to date.
            watch.add(windows)
            seconds = list(map(next, leads))
            messages = list(map(IndexDecider.decide, self._deciders, seconds))
            # A brief artifact is bridged by holding the index, so only a lost signal calls for another lead.
            judgements = [
                watch.judge(index, Judgement(each.quality if each.lost else "ok", each.quality))
                for index, each in enumerate(seconds)
            ]
            watch.choose(judgements, seconds[0].end_s)
            message = messages[watch.index]
            note = message.note
            if message.quality in ("flat", "noise"):
                note = note or doubt_unit(windows[watch.leads[watch.index].position].raw_uv[-RATE_HZ:])
            advice = watch.advice(message.quality, recent=True, mode="anesthesia")
            yield replace(message, lead=watch.label, advice=advice, note=note)
        for rest in leads:
            next(rest, None)  # A stream keeps the samples after its last second only once it is exhausted.
