"""What the Python functions take in place of a command's options."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamscore.core._errors import Flag, StreamscoreError, sentence_of, spelt
from streamscore.core._lead import LeadRequest

_ARGUMENTS = {"rate": "rate_hz", "out": "path"} | {
    name: name for name in ("channel", "unit", "scale", "eog", "emg", "mode", "model", "whole_night", "speed")
}


def lead_request(
    *,
    rate_hz: float | None,
    channel: str | int | None,
    unit: str | None,
    scale: float | None,
    eog: str | None,
    emg: str | None,
) -> LeadRequest:
    if not isinstance(channel, str | None) and not str(channel).isdigit():
        raise StreamscoreError(f'`channel` takes one name, a number from 1, or "A-B", not {channel!r}.')
    if not isinstance(unit, str | None):
        raise StreamscoreError(f'`unit` takes "uV", "mV" or "V", not {unit!r}: a factor goes in `scale`.')
    return LeadRequest(
        channel=None if channel is None else str(channel),
        rate_hz=None if rate_hz is None else float(rate_hz),
        unit=unit,
        scale=scale,
        auxiliary={role: str(name) for role, name in (("eog", eog), ("emg", emg)) if name is not None},
    )


def in_python_words(sentence: str) -> str:
    """``give --unit V`` as ``give unit="V"``."""

    def argument(flag: Flag) -> str:
        if (name := _ARGUMENTS.get(flag.name)) is None:
            return str(flag)
        return f'{name}="{flag.value}"' if flag.value else f"`{name}`"

    return spelt(sentence, argument)


@contextmanager
def errors_in_python_words() -> Iterator[None]:
    try:
        yield
    except StreamscoreError as error:
        text = in_python_words(sentence_of(error))
        error.args = (f"T{text[1:]}" if text.startswith("the ") else text,)
        raise
