"""An LSL stream as a link: finds gaps by its stamps, and follows it to a restarted outlet."""

import logging
import math
import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from streamscore.acquisition._link import Arrival, Link, describe_lead
from streamscore.acquisition._montage import Montage
from streamscore.acquisition._profiles import Profile
from streamscore.acquisition.lsl._inlet import Inlet, InletLostError
from streamscore.acquisition.lsl._search import Trial, Trials, find_outlet
from streamscore.acquisition.lsl._streams import LOOKOUT, Stream
from streamscore.acquisition.lsl._succession import Succession
from streamscore.acquisition.timing._rate_meter import RateMeter
from streamscore.acquisition.timing._stamps import GapFinder, Run
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming, sentence_of
from streamscore.core._lead import Lead, LeadRequest
from streamscore.storage._text import printable

_log = logging.getLogger(__name__)

_WAIT_S = 0.1
_FLUSH_AFTER_S = 1.2
_SEARCH_AFTER_S = 2.0
# A connection can die without notice, as when Wi-Fi drops, while its outlet lives on.
_RESUBSCRIBE_AFTER_S = 30.0


class LslLink(Link):
    trusted_pause_s = 3.0

    def __init__(self, profile: Profile, address: str, request: LeadRequest) -> None:
        self._profile, self._address, self._request = profile, address, request
        self._vetted: tuple[str, Lead, Montage] | None = None
        with LOOKOUT.searching():
            trial = find_outlet(profile, address, vet=self._describe)
            stream = trial.inlet.stream
            namesakes = LOOKOUT.named(stream.name)
        self.lead, self._montage = self._describe(trial.inlet)
        is_chosen_by_id = address.lower() in {stream.source_id.lower(), stream.uid} - {
            stream.name.lower(),
            "",
        }
        self._succession: Succession | None = Succession(stream, namesakes, keeps_id=is_chosen_by_id)
        self.stream, self._labels = stream, trial.inlet.labels
        self._gaps = GapFinder(self.lead.rate_hz)
        self.stamp_meter = self._meter = RateMeter(self.lead.rate_hz)
        self._inlet: Inlet | None = trial.inlet
        self._backlog = trial.pulled
        self._search = ExitStack()
        self._trials: Trials | None = None
        self._refused: dict[str, str] = {}
        self._heard_s = self._asked_s = time.monotonic()
        self._is_new = False

    @property
    def silence_cause(self) -> str:
        for reason in list(self._refused.values()):
            return reason
        state = "has gone" if self._inlet is None else "sends no samples"
        return f"{self.lead.source} {state}: check the headband and the program that sends it."

    def receive(self) -> list[Arrival]:
        if self._backlog:
            return self._take(*self._backlog.pop(0))
        if arrivals := self._pull(_WAIT_S if self._trials is None else 0.0):
            return arrivals
        silent_s = time.monotonic() - self._heard_s
        if silent_s > _FLUSH_AFTER_S or self._inlet is None:
            arrivals = self._to_arrivals(self._gaps.flush())
        if not arrivals and (silent_s > _SEARCH_AFTER_S or self._inlet is None):
            return self._look_for_successor(silent_s)
        return arrivals

    def gather(self, count: int, timeout_s: float) -> list[Arrival]:
        return self._pull(timeout_s, 1 if self._gaps.is_holding else count)

    def close(self) -> None:
        self._stop_searching()
        self._drop_inlet()
        succession, self._succession = self._succession, None
        if succession:
            succession.end()

    def _drop_inlet(self) -> None:
        inlet, self._inlet, self.can_gather = self._inlet, None, False
        if inlet:
            inlet.close()

    def _pull(self, timeout_s: float, count: int = 1) -> list[Arrival]:
        if self._inlet is None:
            return []
        asked_s = time.monotonic()
        try:
            stamps, rows = self._inlet.pull(timeout_s, count)
        except InletLostError:
            self._drop_inlet()
            return []
        if not len(stamps):
            return []
        self._asked_s, self.can_gather = asked_s, self._inlet.can_gather
        return self._take(stamps, rows)

    def _take(self, stamps: Floats, rows: NDArray[Any]) -> list[Arrival]:
        self._heard_s = time.monotonic()
        if self._trials is not None:
            self._stop_searching()
        # The stamps ride along as the last column, to measure the rate once the gaps are known.
        stamped = self._montage.apply(rows, spare_column=True)
        stamped[:, -1] = stamps
        return self._to_arrivals(self._gaps.push(stamped[:, -1], stamped))

    def _to_arrivals(self, runs: list[Run]) -> list[Arrival]:
        arrivals = []
        self.may_hide_loss, tick_s = self._gaps.may_hide_loss, self._gaps.tick_s or 1.0
        for lost, stamped in runs:
            is_burst = len(stamped) > 1.5 * self.lead.rate_hz
            stride = round(self.lead.rate_hz / 4) if is_burst else len(stamped)
            for start in range(0, len(stamped), stride):
                end = min(start + stride, len(stamped))
                stamp_s = float(stamped[end - 1, -1]) * tick_s
                self._meter.add(stamp_s, end - start, 0 if start else lost)
            known_s = stamp_s if math.isfinite(stamp_s) else None
            arrivals.append(Arrival(stamped[:, :-1], lost, 1, self._is_new, known_s))
            self._is_new = False
        return arrivals

    def _describe(self, inlet: Inlet) -> tuple[Lead, Montage]:
        if self._vetted is None or self._vetted[0] != inlet.stream.uid:
            self._vetted = (inlet.stream.uid, *self._read_description(inlet, self._request))
        return self._vetted[1:]

    def _read_description(self, inlet: Inlet, request: LeadRequest) -> tuple[Lead, Montage]:
        stream = inlet.stream
        profile = stream.known_profile if self._profile.name == "lsl" else self._profile
        request = profile.complete(request)
        source = f"lsl:{printable(self._name_of(stream))}"
        rate_hz = request.rate_hz or stream.rate_hz
        if not rate_hz:
            raise StreamscoreError(f"{source} declares no sampling rate: " + naming("give it with {rate}."))
        labels = inlet.labels
        if not any(labels):
            labels = [*profile.channels, *labels][: len(labels)]
        fallback = () if any(labels) or profile.default_lead else ("1",)
        return describe_lead(
            profile,
            request,
            source=source,
            rate_hz=rate_hz,
            labels=labels,
            units=inlet.units,
            fallback=fallback,
        )

    def _name_of(self, stream: Stream) -> str:
        """Many outlets can share a name, as those of muse-lsl all do."""
        if self._address and self._address.lower() != stream.name.lower():
            return self._address
        return f"Muse-{stream.muse_digits}" if stream.muse_digits and stream.name == "Muse" else stream.name

    def _look_for_successor(self, silent_s: float) -> list[Arrival]:
        if self._trials is None:
            self._search.enter_context(LOOKOUT.searching())
            self._trials = Trials()
        may_resubscribe = self._inlet is None or silent_s > _RESUBSCRIBE_AFTER_S
        successors = [
            stream
            for stream in LOOKOUT.named(self.stream.name)
            if (may_resubscribe if stream.uid == self.stream.uid else self._is_successor(stream))
        ]
        uids = {stream.uid for stream in successors}
        self._refused = {uid: reason for uid, reason in self._refused.items() if uid in uids}
        self._trials.include([stream for stream in successors if stream.uid not in self._refused])
        for trial in self._trials.delivering():
            if arrivals := self._pull(_WAIT_S):
                return arrivals
            if self._trials is not None:
                self._adopt(trial, self._trials)
            break
        return []

    def _is_successor(self, stream: Stream) -> bool:
        return self._succession is not None and self._succession.admits(stream, heard_s=self._asked_s)

    def _adopt(self, trial: Trial, trials: Trials) -> None:
        stream = trial.inlet.stream
        try:
            self._montage = self._same_lead_in(trial.inlet)
        except StreamscoreError as error:
            self._refused[stream.uid] = sentence_of(error)
            del trials.by_uid[stream.uid]
            return
        _log.info("Reconnected to %s.", self.lead.source)
        self._drop_inlet()
        self.stream, self._inlet, self._backlog = stream, trial.inlet, trial.pulled
        if self._succession:
            self._succession.follow(stream)
        self._is_new = True

    def _same_lead_in(self, inlet: Inlet) -> Montage:
        request = self._request
        has_stand_ins = self.lead.electrodes and len(self.lead.electrodes.leads) > 1
        if request.channel is None and not has_stand_ins:
            _, position, reference = self._montage.derivations[0]
            names = [self._labels[at] or str(at + 1) for at in (position, reference) if at is not None]
            request = replace(request, channel="-".join(names))
        lead, montage = self._read_description(inlet, request)
        if lead.rate_hz != self.lead.rate_hz:
            raise StreamscoreError(
                f"{lead.source} is back at {lead.rate_hz:g} Hz, not {self.lead.rate_hz:g} Hz: set its rate "
                "back, or start streamscore again."
            )
        if lead.electrodes != self.lead.electrodes:
            raise StreamscoreError(
                f"{lead.source} is back with other electrodes: set them back, or start streamscore again."
            )
        return montage

    def _stop_searching(self) -> None:
        self._trials = None
        self._refused = {}
        self._search.close()
