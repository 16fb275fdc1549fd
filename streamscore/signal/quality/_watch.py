"""Follows all electrodes of a device, says what is wrong with each lead, and chooses among the leads."""

from collections.abc import Iterable, Sequence

from streamscore.core._arrays import Floats
from streamscore.core._feature_set import Window
from streamscore.core._lead import Chunk, Derivation, Electrodes, Lead
from streamscore.core._messages import Mode, Quality
from streamscore.signal._windows import WindowStream
from streamscore.signal.quality._advice import CAUSE_OF, QUALITY_OF, Cause, advise, advise_all
from streamscore.signal.quality._choice import Grade, LeadChoice
from streamscore.signal.quality._electrode import ElectrodeJudge, Finding, Limits
from streamscore.signal.quality._lead import Judgement as Judgement


def electrodes_of(lead: Lead) -> Electrodes:
    """A lead of one channel is its own electrode."""
    return lead.electrodes or Electrodes((lead.label,), (Derivation(lead.label, 0),))


class ElectrodeStreams:
    """The windows of each electrode, in step with those of the lead."""

    def __init__(self, lead: Lead, *, hop_s: int, window_s: int) -> None:
        count = len(electrodes_of(lead).names)
        self._is_one_channel = lead.electrodes is None
        self._streams = [WindowStream(lead.rate_hz, hop_s=hop_s, window_s=window_s) for _ in range(count)]

    def columns(self, chunk: Chunk) -> Sequence[Floats] | Floats:
        return [chunk.samples_uv] if self._is_one_channel else chunk.electrodes_or_lost(len(self._streams)).T

    def push(self, chunk: Chunk) -> list[Iterable[Window]]:
        return [
            stream.push(samples_uv, poor_contact=chunk.poor_contact or bool(chunk.poor_electrodes >> bit & 1))
            for bit, (stream, samples_uv) in enumerate(zip(self._streams, self.columns(chunk), strict=True))
        ]

    def flush(self) -> list[Iterable[Window]]:
        return [stream.flush() for stream in self._streams]


class LeadWatch:
    """Each hop, ``add`` the electrodes' windows, and then ``choose``."""

    def __init__(self, lead: Lead, limits: Limits, *, hop_s: int, window_s: int) -> None:
        self._names, self.leads = electrodes_of(lead)
        self._judges = [
            ElectrodeJudge(lead.rate_hz, limits, hop_s=hop_s, window_s=window_s) for _ in self._names
        ]
        self._takes_poor_stand_in = limits.takes_poor_stand_in
        self._choice = LeadChoice(len(self.leads))
        self._whole = [judge.of_window for judge in self._judges]
        self._recent = self._whole.copy()
        self._is_sound = True
        self.index = 0
        self.label = self.leads[0].label or None

    def add(self, windows: Sequence[Window]) -> None:
        self._is_sound = True
        for index, judge in enumerate(self._judges):
            judge.add(windows[index])
            whole, recent = self._whole[index], self._recent[index] = judge.of_window, judge.of_newest_hop
            if whole.cause is not None or recent.cause is not None:
                self._is_sound = False

    def judge(self, index: int, derived: Judgement) -> Judgement:
        """Join what a lead's electrodes show to what the ``derived`` lead itself does."""
        if self._is_sound:
            return derived
        lead = self.leads[index]
        return Judgement(
            _name_fault(derived.quality, _faults(lead, self._whole)),
            _name_fault(derived.recent_quality, _faults(lead, self._recent)),
        )

    def choose(self, judgements: Sequence[Judgement], now_s: int) -> None:
        if len(self.leads) > 1:
            self._choice.update(list(map(self._grade, self.leads, judgements)), now_s)
            self.index = self._choice.index
            self.label = self.leads[self.index].label or None

    def advice(self, quality: Quality, *, recent: bool, mode: Mode = "sleep") -> str | None:
        """What is wrong with the chosen lead or, while a stand-in serves, with the other electrodes."""
        if quality == "ok" and self.index == 0:
            return None
        findings = self._recent if recent else self._whole
        faults = [
            (name, cause) for name, (cause, _) in zip(self._names, findings, strict=True) if cause is not None
        ]
        if quality == "ok" or _faults(self.leads[self.index], findings):
            return advise_all(faults, len(self._names), mode) or None
        lead = self.leads[self.index]
        return advise(lead.label if lead.reference is None else "", CAUSE_OF[quality], mode)

    def _grade(self, lead: Derivation, judgement: Judgement) -> Grade:
        is_poor = any(self._whole[each].poor for each in lead[1:] if each is not None)
        if judgement.quality != "ok" or (is_poor and not self._takes_poor_stand_in and lead != self.leads[0]):
            return Grade.BAD
        if judgement.recent_quality != "ok":
            return Grade.FAILING
        return Grade.POOR if is_poor else Grade.GOOD


def _faults(lead: Derivation, findings: Sequence[Finding]) -> list[Cause]:
    """A reference that is dead may be the amplifier's own, and takes nothing from the lead."""
    own = findings[lead.position].cause
    reference = None if lead.reference is None else findings[lead.reference].cause
    return [each for each in (own, None if reference == Cause.DEAD else reference) if each is not None]


def _name_fault(derived: Quality, faults: list[Cause]) -> Quality:
    if faults and (derived == "ok" or (derived != "gap" and min(faults) == Cause.FLAGGED)):
        return QUALITY_OF[min(faults)]
    return derived
