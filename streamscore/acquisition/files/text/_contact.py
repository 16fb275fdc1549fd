"""Turns the columns in which a device warns of poor contact into a chunk's flags."""

import numpy as np

from streamscore.acquisition._montage import Montage
from streamscore.acquisition.files.text._devices import Device
from streamscore.core._arrays import Floats


class ContactFlags:
    """``columns`` are those that bear on the montage. An empty cell leaves a warning as it was."""

    def __init__(self, device: Device, montage: Montage) -> None:
        # Bit 0 is for the whole device, and so also for a lead that is one electrode with no stand-in.
        bits: dict[int | None, int] = {None: 1, device.indices[montage.lead.position]: 1}
        bits |= {
            device.indices[position]: 2 << bit for bit, position in enumerate(montage.electrode_positions)
        }
        self._alarms = [
            (alarm, bits[alarm.channel_column]) for alarm in device.alarms if alarm.channel_column in bits
        ]
        self.columns = [alarm.column for alarm, _ in self._alarms]
        self._latest = np.full(len(self.columns), np.nan)

    def of(self, rows: Floats) -> Floats:
        flags = np.zeros(len(rows), np.uint8)
        for index, (alarm, bit) in enumerate(self._alarms):
            values = np.concatenate([self._latest[index : index + 1], rows[:, index]])
            values = values[np.maximum.accumulate(np.isfinite(values) * np.arange(len(values)))]
            self._latest[index] = values[-1]
            flags[(alarm.low <= values[1:]) & (values[1:] <= alarm.high)] |= bit
        return flags.astype(np.float64)
