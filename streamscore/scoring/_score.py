"""``streamscore.score``: the path of the `score` command, for a notebook."""

import sys
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from streamscore.acquisition.files.formats._mne import RawSignal
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest, Signal
from streamscore.core._messages import Mode
from streamscore.scoring._arguments import errors_in_python_words, lead_request
from streamscore.scoring._array import ArraySignal
from streamscore.scoring._gather import score_afresh
from streamscore.scoring._models import ModelArgument, load_model
from streamscore.scoring._result import Result
from streamscore.scoring._whole_signal import choose_whole_night, open_signal
from streamscore.signal._amplitude import require_microvolts
from streamscore.signal._resampling import check_rate


def score(
    source: Any,
    *,
    rate_hz: float | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    scale: float | None = None,
    mode: Mode | None = None,
    model: ModelArgument | None = None,
    whole_night: bool | None = None,
    eog: str | None = None,
    emg: str | None = None,
) -> Result:
    """Score one EEG lead of a file, an MNE ``Raw`` or an array, as the ``score`` command does.

    Do not trust the result for diagnosis or dosing, or on leads and people unlike those in the model's card.

    Parameters
    ----------
    source
        The path of a file or a recording; a list of paths, which are joined; an ``mne.io.Raw``, which need
        not be loaded; or samples, with NaN for lost ones. Samples may be a pandas table, or have two axes,
        of which the longer is time.
    rate_hz
        The sampling rate. An array needs it, and it overrides that of a file.
    channel
        A channel's name, its number counted from 1, or ``"A-B"`` to derive a lead. By default the usual
        lead, and another wherever that one is bad.
    unit
        ``"uV"``, ``"mV"`` or ``"V"``. By default what the source declares, and microvolts for an array.
        ``raw.get_data()`` is in volts.
    scale
        A factor for every sample. For ADC counts, the microvolts of one count.
    mode
        ``"sleep"`` or ``"anesthesia"``. By default the model's mode, or else ``"sleep"``.
    model
        A model's name, the path of a model file, or your own function, class or object. By default the
        mode's own.
    whole_night
        Decide each epoch knowing the whole night, which is a little more accurate. By default each epoch is
        decided as a live run would, except by the model ``"xing"``.
    eog, emg
        The eye and chin channels, for a model that was fitted with them.

    Returns
    -------
    Result
        A stage for each whole epoch of 30 s, or an index for each second.

    Raises
    ------
    StreamscoreError
        If the source cannot be read, is shorter than one epoch, or is far too small or too large for EEG in
        its ``unit``.

    Examples
    --------
    >>> result = streamscore.score("night.edf", channel="C4-M1", whole_night=True)
    >>> result.statistics()["total_sleep_min"]
    412.5
    """
    with errors_in_python_words():
        request = lead_request(rate_hz=rate_hz, channel=channel, unit=unit, scale=scale, eog=eog, emg=emg)
        chosen = load_model(model, mode)
        in_hindsight = choose_whole_night(chosen, whole_night)
        if paths := _paths(source):
            name, signal = paths[0].name, open_signal(paths, request)
        else:
            name, signal = _open_in_memory(source, request)
        scored = score_afresh(name, signal, chosen, whole_night=in_hindsight)
    measured_at = source.info["meas_date"] if isinstance(signal, RawSignal) and not paths else None
    return Result._of(
        replace(scored, path=paths[0] if len(paths) == 1 else None),
        (measured_at, source.first_time) if measured_at else None,
        chosen,
    )


def _paths(source: Any) -> list[Path]:
    parts = source if isinstance(source, list | tuple) else [source]
    return (
        [Path(part).expanduser() for part in parts]
        if all(isinstance(part, str | PathLike) for part in parts)
        else []
    )


def _open_in_memory(source: Any, request: LeadRequest) -> tuple[str, Signal]:
    signal: Signal
    # Whoever holds a Raw has imported MNE.
    mne = sys.modules.get("mne")
    if mne and isinstance(source, mne.io.BaseRaw):
        file = next(iter(source.filenames), None)
        name, signal = Path(file).name if file else "Raw", RawSignal(source, request)
    elif mne and type(source).__module__.startswith("mne."):
        raise StreamscoreError(
            f"Scoring needs an unbroken signal: give the Raw, not {type(source).__name__}."
        )
    else:
        name, signal = "array", ArraySignal(source, request)
    check_rate(signal.lead.rate_hz)
    require_microvolts(signal)
    return name, signal
