"""Cuts a signal into 30 s windows, judges their quality and computes the features of the good ones."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._feature_set import FeatureSet, NoFeaturesError, Window
from streamscore.core._lead import Chunk, Derivation, Lead, derive
from streamscore.core._messages import EPOCH_S, Quality
from streamscore.core._options import flag_of
from streamscore.signal._amplitude import doubt_unit
from streamscore.signal._resampling import RATE_HZ
from streamscore.signal._windows import WindowStream
from streamscore.signal.quality._electrode import SLEEP_LIMITS
from streamscore.signal.quality._lead import QualityJudge
from streamscore.signal.quality._watch import ElectrodeStreams, Judgement, LeadWatch

UPDATE_S = 10


class Observation(NamedTuple):
    """The 30 s that end at ``end_s``. ``features`` is None if they are bad, or not yet 30 s long.

    ``recent_quality`` and ``recent_advice`` are of the newest 10 s alone.
    ``note`` doubts the unit, or says why a good window has no features.
    ``other_leads`` has the features of the device's other good leads, if they were asked for.
    """

    end_s: int
    quality: Quality
    recent_quality: Quality
    features: Floats | None
    lead: str | None = None
    advice: str | None = None
    recent_advice: str | None = None
    note: str | None = None
    other_leads: Mapping[str | None, Floats] | None = None

    @property
    def epoch(self) -> int:
        return (self.end_s - 1) // EPOCH_S

    @property
    def closes_epoch(self) -> bool:
        return self.end_s % EPOCH_S == 0


class EpochStream:
    """Yields an observation for each epoch and, with ``provisional``, every 10 s in between.

    With ``every_lead``, the observation of a good epoch also has its ``other_leads``.
    """

    def __init__(
        self, lead: Lead, features: FeatureSet, *, provisional: bool, every_lead: bool = False
    ) -> None:
        cut = {"hop_s": UPDATE_S, "window_s": EPOCH_S}
        self._lead = WindowStream(lead.rate_hz, **cut)
        self._auxiliary = {role: WindowStream(lead.rate_hz, **cut) for role in features.auxiliary}
        self._electrodes = ElectrodeStreams(lead, **cut) if lead.electrodes else None
        self._watch = LeadWatch(lead, SLEEP_LIMITS, **cut)
        self._judges = [QualityJudge(**cut) for _ in self._watch.leads]
        self._extractors = [features.start_behind(lead.highpass_hz) for _ in self._watch.leads]
        self._has_others = bool(self._auxiliary or self._electrodes)
        self._provisional, self._every_lead = provisional, every_lead
        self.delay_s = self._lead.delay_s

    def push(self, chunk: Chunk) -> Iterable[Observation]:
        windows = self._lead.push(chunk.samples_uv, poor_contact=chunk.poor_contact)
        if not self._has_others:
            return self._observe_alone(windows) if windows else ()
        others = [stream.push(_auxiliary_samples(chunk, role)) for role, stream in self._auxiliary.items()]
        if self._electrodes:
            others += self._electrodes.push(chunk)
        return self._observe(windows, others) if windows else ()

    def flush(self) -> Iterator[Observation]:
        auxiliary = [stream.flush() for stream in self._auxiliary.values()]
        electrodes = self._electrodes.flush() if self._electrodes else []
        return self._observe(self._lead.flush(), [*auxiliary, *electrodes])

    def _observe_alone(self, windows: Iterable[Window]) -> Iterator[Observation]:
        """What ``_observe`` does, in half the time, for a lead of one channel."""
        for window in windows:
            self._watch.add((window,))
            judgement = self._watch.judge(0, self._judges[0].add(window))
            end_s = window.end_sample // RATE_HZ
            if self._provisional or end_s % EPOCH_S == 0:
                yield self._describe(end_s, window, (), judgement)

    def _observe(self, usual: Iterable[Window], others: Sequence[Iterable[Window]]) -> Iterator[Observation]:
        watch = self._watch
        for window, *beside in zip(usual, *others, strict=True):
            electrodes = beside[len(self._auxiliary) :] or [window]
            windows = [window, *(_derive_window(lead, electrodes) for lead in watch.leads[1:])]
            watch.add(electrodes)
            judgements = [
                watch.judge(index, self._judges[index].add(each)) for index, each in enumerate(windows)
            ]
            end_s = window.end_sample // RATE_HZ
            watch.choose(judgements, end_s)
            if self._provisional or end_s % EPOCH_S == 0:
                observation = self._describe(end_s, windows[watch.index], beside, judgements[watch.index])
                if self._every_lead and observation.closes_epoch and observation.features is not None:
                    observation = observation._replace(other_leads=self._other_leads(windows, judgements))
                yield observation

    def _other_leads(
        self, windows: Sequence[Window], judgements: Sequence[Judgement]
    ) -> dict[str | None, Floats]:
        return {
            lead.label or None: self._extractors[index](windows[index])
            for index, lead in enumerate(self._watch.leads)
            if index != self._watch.index and judgements[index].quality == "ok"
        }

    def _describe(
        self, end_s: int, window: Window, beside: Sequence[Window], judgement: Judgement
    ) -> Observation:
        watch, (quality, recent_quality) = self._watch, judgement
        features = None
        note = doubt_unit(window.raw_uv[-RATE_HZ:]) if quality in ("flat", "noise") else None
        if quality == "ok" and end_s >= EPOCH_S:
            if self._auxiliary:
                samples = {role: each.samples_uv for role, each in zip(self._auxiliary, beside, strict=False)}
                window = window._replace(auxiliary_uv=samples)
            try:
                features = self._extractors[watch.index](window)
            except NoFeaturesError as error:
                note = str(error)
        return Observation(
            end_s,
            quality,
            recent_quality,
            features,
            watch.label,
            watch.advice(quality, recent=False),
            watch.advice(recent_quality, recent=True) if recent_quality != "ok" else None,
            note,
        )


def _derive_window(lead: Derivation, electrodes: Sequence[Window]) -> Window:
    return electrodes[lead.position]._replace(
        samples_uv=derive(lead, [each.samples_uv for each in electrodes]),
        raw_uv=derive(lead, [each.raw_uv for each in electrodes]),
        input_uv=None,
    )


def _auxiliary_samples(chunk: Chunk, role: str) -> Floats:
    samples_uv = (chunk.auxiliary_uv or {}).get(role)
    if samples_uv is None or len(samples_uv) != len(chunk.samples_uv):
        raise StreamscoreError(
            f"This model needs an {role.upper()} channel as long as the EEG lead: "
            + ("name it with " + flag_of(role) + ".")
        )
    return samples_uv
