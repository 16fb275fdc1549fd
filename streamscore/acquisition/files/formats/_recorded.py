"""A recording of streamscore's own, read with the options that any file takes."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from streamscore.acquisition._montage import Channel, Montage
from streamscore.acquisition._units import factor_to_microvolts
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.storage._recording import Recording

_log = logging.getLogger(__name__)


class RecordedFile(Recording):
    """``--unit`` and ``--scale`` mend wrong ones. ``--channel`` chooses among the recorded electrodes."""

    def __init__(self, path: Path, request: LeadRequest) -> None:
        super().__init__(path)
        lead, channel = self.lead, request.channel
        self._factor = factor_to_microvolts("uV", request, channel=lead.label)
        self._montage = None
        if lead.electrodes and channel is not None:
            names = lead.electrodes.names
            if channel in ("1", lead.label):
                channel = "-".join(names[each] for each in lead.electrodes.leads[0][1:] if each is not None)
            channels = [Channel(name, "uV") for name in names]
            self._montage = Montage(channels, LeadRequest(channel=channel), source=str(path))
            self.lead = replace(lead, label=self._montage.lead.label, electrodes=self._montage.electrodes)
        has_channel = self._montage or channel in (None, "1", lead.label)
        if not has_channel or request.rate_hz not in (None, lead.rate_hz):
            ignored = "--rate does" if self._montage else "--channel and --rate do"
            _log.warning(
                "%s is a recording of %s at %g Hz: %s not apply to it.",
                path,
                lead.label,
                lead.rate_hz,
                ignored,
            )

    def chunks(self) -> Iterator[Chunk]:
        for chunk in super().chunks():
            if self._montage:
                chunk = _derive(chunk, self._montage)
            beside = {role: uv * self._factor for role, uv in (chunk.auxiliary_uv or {}).items()}
            yield replace(
                chunk,
                samples_uv=chunk.samples_uv * self._factor,
                auxiliary_uv=beside or None,
                electrodes_uv=None if chunk.electrodes_uv is None else chunk.electrodes_uv * self._factor,
            )


def _derive(stored: Chunk, montage: Montage) -> Chunk:
    assert stored.electrodes_uv is not None
    (chunk,) = montage.chunks(iter([dict(enumerate(stored.electrodes_uv.T))]))
    flags = [
        stored.poor_electrodes >> each & 1 for each in montage.electrode_positions or montage.lead_positions
    ]
    return replace(
        chunk,
        auxiliary_uv=stored.auxiliary_uv,
        poor_contact=stored.poor_contact or flags == [1],
        poor_electrodes=sum(flag << bit for bit, flag in enumerate(flags)) if montage.electrodes else 0,
    )
