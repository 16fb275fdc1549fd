"""Chooses a lead among a source's channels: by name, by number, as A-B, or by default."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Derivation
from streamscore.storage._text import printable

# Best first: the lead of the training nights, the AASM's leads, and the Muse's longest one.
_USUAL_LEADS = ("Fpz-Cz", "C4-M1", "C3-M2", "F4-M1", "F3-M2", "AF7-TP10")
# Where a source has none of those and several EEG channels: the nearest to them, as caps, data sets with one
# reference, a Dreem, a Bitbrain headband, a ZMax and an anesthesia monitor have it.
_OTHER_LEADS = (
    *("C4-TP9", "C3-TP10", "C4", "C3", "C4-M2", "C3-M1", "Cz-M1", "Cz-M2"),
    *("F7-O1", "F8-O2", "Fp1-M2", "Fp2-M1", "F4", "F3", "HB_1", "HB_2", "EEG L", "EEG R", "Fp1", "Fp2"),
    *("F4-C4", "F3-C3", "Fpz-O1", "Fpz-O2", "Fp1-M1", "Fp2-M2", "F7-Fpz", "F8-Fpz"),
)
# What the Sleep Heart Health Study and MESA mean by their names.
_SHHS = {"eeg": "C4-A1", "eegsec": "C3-A2", "eeg2": "C3-A2"}
_MESA = {"eeg1": "Fz-Cz", "eeg2": "Cz-Oz", "eeg3": "C4-M1"}
_MAX_LISTED = 100
_ELECTRODE = r"(fp|af|fc|ft|cp|tp|po|[fctpo])(z|\d\d?)"
_COMMON_REFERENCE = re.compile(r"[-_: ]\(?(ref|le|cle|ler|ar|avg|a1\+?a2|m1\+?m2)\)?$", re.IGNORECASE)
_RUN_TOGETHER = re.compile(rf"^({_ELECTRODE})(?=({_ELECTRODE}|[am][12])$)")
_EEG_NAME = re.compile(rf"{_ELECTRODE}(-({_ELECTRODE}|[am][12]))?")
_OTHER_SIGNAL = re.compile(
    r"(?<![a-z])(e[ckmo]g|resp|spo2|sao2|ppg|pleth|acc|accel|gyro|status|trigger|marker|mlii)(?![a-z])|^v[1-6]$"
)


class NoSuchChannelError(StreamscoreError):
    pass


def choose_lead(
    labels: Sequence[str],
    wanted: str | None,
    *,
    source: str,
    defaults: Sequence[str] = (),
    fallback: Sequence[str] = (),
    unfit: Sequence[int] = (),
) -> Derivation:
    """The lead that ``--channel`` asks for. Without it, one of ``defaults``, a usual one, or a ``fallback``.

    ``source`` names the file or stream in messages. A channel with no name has the label "". The
    channels at the positions ``unfit`` are no default, unless there are no others.
    """
    if wanted is not None:
        return find_channel(labels, wanted, source=source, option=naming("{channel}"))
    lead = _default_lead(labels, defaults, fallback, set(unfit) if len(unfit) < len(labels) else set())
    if lead is None:
        cause = "no channel that is clearly the EEG lead to score" if labels else "no channels"
        raise StreamscoreError(f"{source} has {cause}" + _advice(labels, naming("{channel}")))
    return lead


def find_channel(labels: Sequence[str], wanted: str, *, source: str, option: str) -> Derivation:
    """A name wins over a number, and both over a derivation, so a channel may be named "1" or "Fpz-Cz"."""
    found = leads_named(labels, wanted)
    if len(found) == 1:
        return found[0]
    if found:
        choices = ", ".join(f"{lead.position + 1} ({lead.label})" for lead in found[:_MAX_LISTED])
        raise StreamscoreError(
            f"Several channels of {source} fit '{printable(wanted)}': give "
            + (option + f" the number of one of {choices}.")
        )
    raise NoSuchChannelError(f"{source} has no channel '{printable(wanted)}'" + _advice(labels, option))


def _advice(labels: Sequence[str], option: str) -> str:
    if not labels:
        return "."
    if not any(labels):
        return ": " + option + f" takes a number from 1 to {len(labels)}, or A-B."
    listed = ", ".join(
        f"{printable(label)} ({number})" for number, label in enumerate(labels[:_MAX_LISTED], 1)
    )
    more = f" and {len(labels) - _MAX_LISTED} more" if len(labels) > _MAX_LISTED else ""
    return ": " + option + f" takes a name, a number or A-B from {listed}{more}."


def _default_lead(
    labels: Sequence[str], defaults: Sequence[str], fallback: Sequence[str], unfit: set[int]
) -> Derivation | None:
    def present(names: Sequence[str]) -> list[Derivation]:
        found = (leads_named(labels, name) for name in names)
        return [leads[0] for leads in found if len(leads) == 1 and unfit.isdisjoint(leads[0][1:])]

    if own := present(defaults):
        return own[0]
    if usual := present(_USUAL_LEADS):
        return min(usual, key=lambda lead: lead.reference is not None)
    possible = [
        index for index, label in enumerate(labels) if index not in unfit and not names_other_signal(label)
    ]
    likely = [index for index in possible if _names_eeg(labels[index])] or possible
    if len(likely) == 1:
        return _single(labels, likely[0])
    return next(iter(present([*_OTHER_LEADS, *fallback])), None)


def names_other_signal(label: str) -> bool:
    return _OTHER_SIGNAL.search(_folded(label)) is not None


def _names_eeg(label: str) -> bool:
    return "eeg" in _folded(label) or _EEG_NAME.fullmatch(_bare(label)) is not None


def leads_named(labels: Sequence[str], wanted: str) -> list[Derivation]:
    if positions := _positions(labels, wanted):
        return [_single(labels, position) for position in positions]
    derived = []
    for dash in re.finditer("[-\u2013\u2212]", wanted):
        for position in _positions(labels, wanted[: dash.start()]):
            for reference in _positions(labels, wanted[dash.end() :]):
                references = {_reference(labels[index]) for index in (position, reference)} - {""}
                if position != reference and len(references) < 2:
                    label = "-".join(short_label(labels, index) for index in (position, reference))
                    derived.append(Derivation(label, position, reference))
    return derived


def _positions(labels: Sequence[str], wanted: str) -> list[int]:
    def named(spelling: Callable[[str], str]) -> list[int]:
        key = spelling(wanted)
        return [index for index, label in enumerate(labels) if key and spelling(label) == key]

    if positions := named(str.strip) or named(_folded):
        return positions
    if re.fullmatch(r"[0-9]{1,6}", wanted.strip()):
        return [int(wanted) - 1] if 1 <= int(wanted) <= len(labels) else []
    if re.match(r"(eeg|raw) ?-", key := _folded(wanted)) and key[:3] in map(_folded, labels):
        return []  # Here "EEG" is a channel to derive a lead from, not the prefix of a name.
    meant = _in_data_set(labels)
    in_data_set = [index for index, name in meant.items() if _ear_as_mastoid(name) == _ear_as_mastoid(wanted)]
    alike = named(_bare) or named(_ear_as_mastoid) or in_data_set
    return [index for index in alike if _reference(wanted) in ("", _reference(labels[index]))]


def _in_data_set(labels: Sequence[str]) -> dict[int, str]:
    keys = [re.sub(r"\W|_", "", _folded(label)) for label in labels]
    eeg = {key for key in keys if key.startswith("eeg") and not key.endswith("off")}
    is_mesa = eeg == set(_MESA) and any(key.startswith("eog") for key in keys)
    is_shhs = len(eeg) == 2 and "eeg" in eeg and eeg <= set(_SHHS)
    names = _MESA if is_mesa else _SHHS if is_shhs else {}
    return {index: names[key] for index, key in enumerate(keys) if key in names}


def _reference(label: str) -> str:
    """The name of a reference that channels share. "Ref" says no more than no name does."""
    match = _COMMON_REFERENCE.search(label.strip())
    return match[1].casefold().replace("ref", "") if match else ""


def _single(labels: Sequence[str], position: int) -> Derivation:
    return Derivation(printable(labels[position].strip()) or f"channel {position + 1}", position)


def short_label(labels: Sequence[str], position: int) -> str:
    label = re.sub(
        r"(?i)^(eeg|raw|psg)[ _]+(?=[a-z])", "", _COMMON_REFERENCE.sub("", labels[position].strip())
    )
    return printable(label) or str(position + 1)


def _folded(label: str) -> str:
    text = unicodedata.normalize("NFKC", label).casefold()
    return " ".join(re.sub("[\u2013\u2212]", "-", text).split())


@lru_cache(maxsize=4096)
def _bare(label: str) -> str:
    """The electrodes alone: "c4-a1" of "EEG C4A1", "c3" of "EEG C3-LE", "fp1" of "EEG L1(Fp1)"."""
    text = re.sub(
        r"^(eeg|raw|psg)([ _.:(-]+|(?=[a-z]))|[ _(\[]+([u\u03bcm]?v|eeg)[)\]]?$", "", _folded(label)
    )
    text = re.sub(r"^[lr][12] ?(?=\()", "", _COMMON_REFERENCE.sub("", text) or text)
    text = re.sub(r"[ ().]", "", re.sub("[_:/]", "-", text))
    return _RUN_TOGETHER.sub(r"\1-", re.sub(r"-0([12])$", r"-o\1", text) if text[:1] == "f" else text)


def _ear_as_mastoid(label: str) -> str:
    return re.sub(r"\ba([12])\b", r"m\1", _bare(label))
