"""A serial device as a link: runs its handshake, decodes it, and reopens its port after a fault."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import serial

from streamscore.acquisition._link import Arrival, Link, SourceUnavailableError, describe_lead
from streamscore.acquisition._montage import Montage
from streamscore.acquisition._profiles import Profile
from streamscore.acquisition.serial._ports import PORT_ERRORS, open_port
from streamscore.acquisition.serial.decoders._catalogue import create_decoder, recognise
from streamscore.acquisition.serial.decoders._decoder import Command, DeviceError
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Lead, LeadRequest
from streamscore.storage._text import printable

_log = logging.getLogger(__name__)

FIRST_SAMPLE_S = 9.0

_GIBBERISH_S = 3.0
_GIBBERISH_BYTES = 400
_MAX_HEARD_BYTES = 4096
_REOPEN_S = 0.25
_GREET_AGAIN_S = 6.0
# A Bluetooth port can stay open, and mute for good, after its device was out of reach.
_REOPEN_SILENT_S = 30.0


class _Conversation:
    """One open port: sends the handshake's commands while listening, and stops once samples flow."""

    def __init__(self, port: serial.Serial, profile: Profile, bauds: tuple[int, ...]) -> None:
        self.port = port
        self.decoder = create_decoder(profile)
        self.heard = bytearray()
        self.refusal: DeviceError | None = None
        self.opened_s = self.sampled_s = self.heard_since_s = time.monotonic()
        self.has_sampled = False
        self.is_greeting = True
        self._profile, self._bauds = profile, bauds
        self._unvouched: list[Floats] | None = [] if self.decoder.has_settings else None
        self._reply = bytearray()
        self._commands: Iterator[Command] = self._greet()
        self._command = Command(b"", 0.0)
        self._sent_s = 0.0

    def listen(self) -> Floats:
        data = self.port.read(1)
        if data:
            with suppress(*PORT_ERRORS):
                data += self.port.read(self.port.in_waiting)
        rows = self._vouch_for(self.decoder.feed(data))
        now_s = time.monotonic()
        if len(rows):
            if self.is_greeting and not self.has_sampled:
                self.send(
                    self.decoder.start_command if self._command.data != self.decoder.start_command else b""
                )
            self.sampled_s, self.has_sampled, self.is_greeting, self.refusal = now_s, True, False, None
            self.heard.clear()
            return rows
        if not self.heard:
            self.heard_since_s = now_s
        for record in (self.heard, self._reply):
            record += data
            del record[:-_MAX_HEARD_BYTES]
        if not self.is_greeting and now_s - max(self.sampled_s, self._sent_s) > _GREET_AGAIN_S:
            self._commands, self.is_greeting = self._greet(), True
        if self.is_greeting:
            self._advance(now_s)
        return rows

    def send(self, data: bytes) -> None:
        # Nobody may be reading at the other end, and the device may stream all the same.
        with suppress(serial.SerialTimeoutException):
            if data:
                self.port.write(data)

    def close(self) -> None:
        with suppress(*PORT_ERRORS):
            self.send(self.decoder.stop_command)
        with suppress(*PORT_ERRORS):
            self.port.close()

    def _vouch_for(self, rows: Floats) -> Floats:
        """Samples from before the reset have an unknown gain. They count only if nothing answers it."""
        if self._unvouched is None:
            return rows
        if self._command.data != self.decoder.start_command:
            if len(rows) and not self.refusal:
                self._unvouched.append(rows)
                self.heard.clear()
            return rows[:0]
        earlier, self._unvouched = self._unvouched, None
        return np.concatenate([*earlier, rows])

    def _greet(self) -> Iterator[Command]:
        """A device that has delivered keeps its baud rate; until then each is tried in turn."""
        for baud in self._bauds if len(self._bauds) > 1 and not self.has_sampled else ():
            with suppress(ValueError):
                self.port.baudrate = baud
            yield from self.decoder.handshake(self._reply)
            yield Command(b"", 0.5)
            if self.decoder.has_answered:
                return
        if len(self._bauds) == 1 or self.has_sampled:
            yield from self.decoder.handshake(self._reply)

    def _advance(self, now_s: float) -> None:
        _, wait_s, until = self._command
        if now_s - self._sent_s < wait_s and not (until and until in self._reply):
            return
        try:
            command = next(self._commands, None)
        except DeviceError as error:
            self.refusal, command = error, None
        if command is None:
            self.is_greeting = False
            return
        if (
            self._unvouched is not None
            and self.decoder.has_answered
            and command.data == self.decoder.start_command
        ):
            self.decoder, self._unvouched = create_decoder(self._profile), None
            self.decoder.has_answered = True
        self._reply.clear()
        self._command, self._sent_s = command, now_s
        self.send(command.data)


class SerialLink(Link):
    def __init__(self, profile: Profile, port_name: str, request: LeadRequest) -> None:
        self._profile, self._port_name = profile, port_name
        self._source = f"{profile.name}:{printable(port_name, 200)}"
        self._bauds = (request.baud,) if request.baud else profile.baud or (create_decoder(profile).baud,)
        self._cause = ""
        self._is_new = False
        talk = _Conversation(open_port(port_name, self._bauds[0]), profile, self._bauds)
        try:
            self._first_rows: Floats | None = self._wait_for_samples(talk)
            self.lead, self._montage = self._describe(talk, profile.complete(request))
        except BaseException:
            talk.close()
            raise
        self._bauds = (talk.port.baudrate,)
        self._format = talk.decoder.channel_count, talk.decoder.rate_hz
        self._talk: _Conversation | None = talk

    @property
    def silence_cause(self) -> str:
        talk = self._talk
        return self._cause if talk is None or self._cause else str(self._diagnose(talk))

    def receive(self) -> list[Arrival]:
        talk = self._talk or self._reopen()
        if talk is None:
            time.sleep(_REOPEN_S)
            return []
        try:
            rows = talk.listen() if self._first_rows is None else self._first_rows
        except PORT_ERRORS:
            self._cause = f"{self._source} is disconnected: plug it in again, and scoring will resume."
            self.close()
            return []
        self._first_rows = None
        if len(rows):
            return self._to_arrivals(talk, rows)
        if time.monotonic() - talk.sampled_s > _REOPEN_SILENT_S and self._may_be_bluetooth():
            self._cause = str(self._diagnose(talk))
            self.close()
        return []

    def close(self) -> None:
        talk, self._talk = self._talk, None
        if talk is not None:
            talk.close()

    def _may_be_bluetooth(self) -> bool:
        """Reopening a USB port would only restart an Arduino, and Windows does not show which it is."""
        return not any(kind in self._port_name.lower() for kind in ("usb", "acm", "/pts/", "/dev/ttys"))

    def _reopen(self) -> _Conversation | None:
        with suppress(SourceUnavailableError):
            self._talk = _Conversation(open_port(self._port_name, self._bauds[0]), self._profile, self._bauds)
            self._cause, self._is_new = "", True
        return self._talk

    def _to_arrivals(self, talk: _Conversation, rows: Floats) -> list[Arrival]:
        decoder = talk.decoder
        if (decoder.channel_count, decoder.rate_hz or self._format[1]) != self._format:
            self._cause = f"Another kind of device is now at {self._source}: start streamscore again."
            return []
        if self._is_new:
            _log.info("Reconnected to %s.", self._source)
        picked = self._montage.apply(rows, spare_column=decoder.reports_contact)
        if decoder.reports_contact:
            picked[:, -1] = rows[:, -1]
        is_new, self._is_new = self._is_new, False
        return [Arrival(picked, counter_period=decoder.counter_period, reconnected=is_new)]

    def _wait_for_samples(self, talk: _Conversation) -> Floats:
        while True:
            try:
                if len(rows := talk.listen()):
                    return np.asarray(rows)
            except PORT_ERRORS as error:
                raise SourceUnavailableError(
                    f"{self._source} was disconnected before its first sample: plug it in again."
                ) from error
            now_s = time.monotonic()
            is_gibberish = len(talk.heard) > _GIBBERISH_BYTES and now_s - talk.heard_since_s > _GIBBERISH_S
            is_hopeless = talk.refusal or talk.decoder.complaint or (is_gibberish and not talk.is_greeting)
            if is_hopeless or now_s - talk.opened_s > FIRST_SAMPLE_S:
                raise self._diagnose(talk)

    def _diagnose(self, talk: _Conversation) -> StreamscoreError:
        if fault := talk.refusal or talk.decoder.complaint or talk.decoder.status:
            kind = SourceUnavailableError if fault.is_passing else StreamscoreError
            return kind(f"{self._source} {fault}.")
        heard = bytes(talk.heard)
        if len(heard) < _GIBBERISH_BYTES // 8 or (
            talk.decoder.has_answered and len(heard) < _GIBBERISH_BYTES
        ):
            return SourceUnavailableError(
                f"{self._source} sends no samples: check that the device is on, charged and in reach, and "
                "that the port and the baud rate (--baud) are right."
            )
        if (other := recognise(heard)) and other != self._profile.protocol:
            return StreamscoreError(
                f"{self._source} sends data in another protocol, which looks like {other}: try "
                f"{other}:{printable(self._port_name, 200)}."
            )
        return StreamscoreError(
            f"{self._source} sends data that is not {self._profile.protocol} at "
            f"{' or '.join(map(str, self._bauds))} baud: the baud rate (--baud) or the protocol is probably "
            f"wrong{talk.decoder.baud_advice}."
        )

    def _describe(self, talk: _Conversation, request: LeadRequest) -> tuple[Lead, Montage]:
        decoder, profile = talk.decoder, self._profile
        rate_hz = request.rate_hz or decoder.rate_hz
        if rate_hz is None:
            raise StreamscoreError(
                f"{self._source} does not say its sampling rate: " + naming("give it with {rate}.")
            )
        if request.unit is None and request.scale is None:
            request = replace(request, scale=decoder.uv_per_count)
            if decoder.uv_per_count is None:
                _log.warning(
                    "%s states no unit, so its numbers count as microvolts; --unit or --scale corrects that.",
                    self._source,
                )
        labels = [*profile.channels, *[""] * decoder.channel_count][: decoder.channel_count]
        return describe_lead(
            profile, request, source=self._source, rate_hz=rate_hz, labels=labels, fallback=("1",)
        )
