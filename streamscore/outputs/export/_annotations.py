"""Decisions, markers and alerts as timed texts: for EDF+, for BIDS and for MNE."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from streamscore.analysis._marks import alerts_of
from streamscore.core._messages import EPOCH_S, Payload
from streamscore.scoring._events import as_annotation
from streamscore.scoring._scored import NOT_STORED, Scored
from streamscore.waves._message import mark_kind

_STAGE_TEXTS = {"REM": "R", None: "?"}
_DEPTH_EVERY_S = 10


class Annotation(NamedTuple):
    """An instant has no duration."""

    onset_s: float
    duration_s: float
    text: str


def stored_decisions(scored: Scored) -> list[Payload]:
    return [each for each in scored.decisions if each.get("quality") != NOT_STORED or "model_stage" in each]


def decision_annotations(scored: Scored) -> Iterator[Annotation]:
    return _stages(scored) if scored.mode == "sleep" else _depths(scored)


def annotations_of(scored: Scored) -> list[Annotation]:
    decided = decision_annotations(scored)
    markers = (Annotation(time_s, 0, as_annotation(text)) for time_s, text in scored.markers)
    return sorted(
        [
            *decided,
            *markers,
            *map(_wave, scored.waves),
            *dict.fromkeys(_alerts(scored)),
            *_lead_changes(scored),
        ],
        key=lambda each: each.onset_s,
    )


def _wave(wave: Payload) -> Annotation:
    text = " ".join(filter(None, ("Wave", mark_kind(wave), wave["sound"])))
    return Annotation(round(wave["onset_s"], 3), wave["duration_s"], " ".join(text.split()))


def _alerts(scored: Scored) -> Iterator[Annotation]:
    end_s = len(scored.decisions) * scored.step_s
    for alert in alerts_of(scored.events, end_s, scored.column("alerts") if scored.step_s == 1 else ()):
        name, onset_s = alert["alert"], alert["onset_s"]
        yield Annotation(onset_s, 0, f"alert_begin {name}")
        if alert.get("limit") is not None:
            yield Annotation(onset_s, 0, f"alert_limit {name} {alert['limit']:g}")
        for each in alert.get("responses", ()):
            # Only an acknowledgement can be of one alert among several.
            text = (
                f"alert_{each['action']} {name}"
                if each["action"] == "acknowledge"
                else f"alert_{each['action']}"
            )
            yield Annotation(each["time_s"], 0, text)
        if (over_s := round(onset_s + alert["duration_s"], 3)) != end_s:
            yield Annotation(over_s, 0, f"alert_end {name}")


def _stages(scored: Scored) -> Iterator[Annotation]:
    for each in stored_decisions(scored):
        text = _STAGE_TEXTS.get(each["stage"], each["stage"])
        yield Annotation(each["onset_s"], EPOCH_S, f"Sleep stage {text}")


def _depths(scored: Scored) -> Iterator[Annotation]:
    for each in stored_decisions(scored):
        if each["time_s"] % _DEPTH_EVERY_S == 0:
            held = " (held)" if each.get("held") else ""
            value = "?" if each["index"] is None else f"{each['index']:g}{held}"
            yield Annotation(each["time_s"] - 1, 1, f"Depth index {value}")


def _lead_changes(scored: Scored) -> Iterator[Annotation]:
    named = [(step, lead) for step, lead in enumerate(scored.column("lead")) if lead]
    for lead, run in groupby(named if scored.leads() else [], key=lambda each: each[1]):
        yield Annotation(next(run)[0] * scored.step_s, 0, f"Scored lead {lead}")
