"""Opens any file that holds a signal. Each format's library is imported only when it is needed."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streamscore.acquisition._channels import NoSuchChannelError, names_other_signal
from streamscore.acquisition._notes import told_once
from streamscore.acquisition._units import check_unit_options
from streamscore.acquisition.files._joined import JoinedSignal
from streamscore.acquisition.files.formats._edf import EdfFile
from streamscore.acquisition.files.formats._mne import BINARY_SUFFIXES, file_for_mne, open_with_mne
from streamscore.acquisition.files.formats._recorded import RecordedFile
from streamscore.acquisition.files.monitors._index import open_monitor_file
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import LeadRequest, Signal
from streamscore.signal._amplitude import AmplitudeCheck
from streamscore.signal._resampling import RATE_HZ, check_rate
from streamscore.storage._packed import read_head
from streamscore.storage._paths import describe_folder, describe_missing
from streamscore.storage._recording import is_recording
from streamscore.storage._text import NotTextError
from streamscore.storage.edf._header import is_edf

_log = logging.getLogger(__name__)

_MOST_PROBED = 32
_PROBED_S = 60
# It saves at 89 Hz when its screen is set to a slow sweep.
_SEDLINE_LEAD = re.compile(r"[LR][12] ?\(F")


def open_file(path: Path, request: LeadRequest) -> Signal:
    """Open the lead that ``request`` asks for. Its amplitude is for the caller to check."""
    return open_files([path], request)


def open_files(paths: Sequence[Path], request: LeadRequest) -> Signal:
    """The same for the parts of one recording, which are joined."""
    with told_once():
        parts = [_open(path, request) for path in paths]
    is_slow_monitor = parts[0].lead.rate_hz < RATE_HZ and _SEDLINE_LEAD.search(parts[0].lead.label)
    signal = JoinedSignal(parts) if len(parts) > 1 or is_slow_monitor else parts[0]
    check_rate(signal.lead.rate_hz)
    return signal


def advise_other_channels(path: Path, request: LeadRequest, *, flat: str) -> None:
    """Name the channels whose first minute has the size of EEG, for a user whose default lead is flat."""
    advice = []
    for number in range(1, _MOST_PROBED + 1):
        try:
            signal = _open(path, replace(request, channel=str(number)))
        except NoSuchChannelError:
            break
        except StreamscoreError:
            continue
        if not names_other_signal(label := signal.lead.label) and _begins_like_eeg(signal):
            advice.append(f"--channel {number}" + f" ({label})" * (label != f"channel {number}"))
    if advice:
        _log.warning(
            "In %s, %s is flat but other channels have signal: give %s.", path, flat, " or ".join(advice)
        )


def _begins_like_eeg(signal: Signal) -> bool:
    check, count = AmplitudeCheck(signal.lead.rate_hz), 0
    for chunk in signal.chunks():
        check.add(chunk.samples_uv)
        count += len(chunk.samples_uv)
        if check.passed or count > _PROBED_S * signal.lead.rate_hz:
            break
    return check.passed


def _open(path: Path, request: LeadRequest) -> Signal:
    check_unit_options(request)
    if request.rate_hz is not None and not 0 < request.rate_hz < math.inf:
        raise StreamscoreError(
            naming("{rate}") + f" must be a positive number of samples a second, not {request.rate_hz:g}."
        )
    if is_recording(path):
        return RecordedFile(path, request)
    if readable := file_for_mne(path):
        return open_with_mne(readable, request)
    if header := _wfdb_header(path):
        from streamscore.acquisition.files.formats._wfdb import WfdbFile

        return WfdbFile(header, request)
    _require_content(path)
    return open_monitor_file(path, request) or _open_by_content(path, request)


def _open_by_content(path: Path, request: LeadRequest) -> Signal:
    if read_head(path, 4) == b"XDF:":
        from streamscore.acquisition.files.formats._xdf import XdfFile

        return XdfFile(path, request)
    if is_edf(path):
        return EdfFile(path, request)
    from streamscore.acquisition.files.formats._cyton_card import CytonCardFile, card_channel_count
    from streamscore.acquisition.files.formats._muse_capture import MuseCaptureFile, is_muse_capture
    from streamscore.acquisition.files.text._file import TextFile

    if card_channel_count(path):
        return CytonCardFile(path, request)
    if is_muse_capture(path):
        return MuseCaptureFile(path, request)
    try:
        return TextFile(path, request)
    except NotTextError:
        if path.suffix.lower() in BINARY_SUFFIXES:
            return open_with_mne(path, request)
        from streamscore.acquisition.files.formats._capture import CaptureFile

        return CaptureFile(path, request)


def _wfdb_header(path: Path) -> Path | None:
    """A record goes by its header, by its signal file, or by its name with no suffix."""
    if (
        not path.name
        or path.is_dir()
        or (path.suffix not in (".hea", ".dat", ".rec", ".mat") and path.exists())
    ):
        return None
    header = path.with_suffix(".hea") if path.exists() else path.with_name(f"{path.name}.hea")
    return header if header.is_file() else None


def _require_content(path: Path) -> None:
    if path.is_dir():
        raise StreamscoreError(f"{path} is a folder, not a file or a recording: it {describe_folder(path)}.")
    if not path.exists():
        raise StreamscoreError(f"There is no file {path}: {describe_missing(path)}.")
    if not path.is_file():
        raise StreamscoreError(
            f"{path} is a pipe or a device: save it as a file, or give a port as DEVICE:PORT."
        )
    if path.stat().st_size == 0:
        raise StreamscoreError(f"{path} is empty: copy or record it again.")
