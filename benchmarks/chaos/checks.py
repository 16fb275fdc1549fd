"""What must hold after the faults. Each check yields a sentence for each breach, and counts what it saw."""

import re
from bisect import bisect_right
from collections import defaultdict
from datetime import datetime

import numpy as np

from streamscore.core._lead import LeadRequest
from streamscore.scoring._models import load_model
from streamscore.scoring._whole_signal import open_signal, score_signal
from streamscore.sleep._epochs import UPDATE_S
from streamscore.storage._recording import Recording

# The docs promise 5 s. A message's own time is cut to whole seconds.
STALE_AFTER_S = 6.0


def check_all(rig, seen):
    recordings = [Recording(header) for header in sorted(rig.ward.out.glob("*/*/recording.json"))]
    for check in (epochs_are_whole, signal_is_in_place, notes_are_stored):
        yield from check(rig, recordings, seen)
    for check in (messages_are_fresh, page_is_fresh):
        yield from check(rig, seen)
    for traceback in dict.fromkeys(
        re.findall(r"(?:.*\n)?.*Traceback.*\n(?: .*\n)*.*", "".join(rig.ward.log))
    ):
        yield f"the ward's log has a traceback: {traceback}"
    yield from (f"nothing was checked of {what}" for what, count in seen.items() if not count)


def epochs_are_whole(rig, recordings, seen):
    """One recording a patient, whole and in order there and at the subscriber; a replay's as if unbroken."""
    unbroken = [
        message.stage for message in score_signal(open_signal(rig.night, LeadRequest()), load_model())
    ]
    received = defaultdict(dict)
    for _, bed, topic, payload in rig.heard:
        if topic == "stage":
            received[bed, payload["recording"]].setdefault(payload["epoch"], payload["stage"])
    for (bed, recording), stages in received.items():
        seen["epochs"] += len(stages)
        if list(stages) != list(range(len(stages))):
            yield f"{bed} {recording}: epochs were lost or reordered: {list(stages)}"
        if bed in rig.replays and any(stage != unbroken[epoch] for epoch, stage in stages.items()):
            yield f"{bed} {recording}: the stages differ from those of an unbroken run"
    for bed in rig.beds:
        headers = [each.header for each in recordings if each.header.bed == bed]
        names, stays = [each.recording for each in headers], {each.stay for each in headers}
        if not 1 <= len(names) == len(stays) <= 1 + rig.nurse.new_patients[bed]:
            yield f"{bed}: its night is not one recording, but {names}"
    for stored in recordings:
        bed, recording = stored.header.bed, stored.header.recording
        logged = [payload["epoch"] for topic, payload in stored.messages() if topic == "stage"]
        if logged != list(range(len(logged))):
            yield f"{bed} {recording}: the log's epochs are {logged}"
        if missing := set(logged) - received[bed, recording].keys():
            yield f"{bed} {recording}: epochs {sorted(missing)} never reached the subscriber"


def signal_is_in_place(rig, recordings, seen):
    """Every recording opens, and each stretch between its gaps is a stretch of what was sent."""
    sent = {sender.name: sender.samples_uv.tobytes() for sender in rig.senders}
    night = np.concatenate([chunk.samples_uv for chunk in open_signal(rig.night, LeadRequest()).chunks()])
    sent |= dict.fromkeys(rig.replays, night.astype(np.float32).tobytes())
    for stored in recordings:
        seen["recordings"] += 1
        samples_uv = np.concatenate([[], *(chunk.samples_uv for chunk in stored.chunks())]).astype(np.float32)
        edges = np.flatnonzero(np.diff(np.isfinite(samples_uv), prepend=False, append=False))
        place = 0
        for start, end in edges.reshape(-1, 2):
            seen["stretches of signal"] += 1
            found = sent[stored.header.bed].find(samples_uv[start:end].tobytes(), place)
            if found < 0:
                yield f"{stored.folder.relative_to(rig.ward.out)}: samples {start} to {end} are spliced"
            else:
                place = found + 4 * (end - start)


def notes_are_shown(rig):
    yield from rig.nurse.refusals
    for bed in rig.beds:
        if (shown := rig.nurse.shown_notes(bed)) != rig.nurse.notes[bed]:
            yield f"{bed}: the journal has the notes {shown}, and not {rig.nurse.notes[bed]}"


def notes_are_stored(rig, recordings, seen):
    """The present patient's recording has each note that stands, and no other."""
    for bed, stored in {each.header.bed: each for each in recordings}.items():
        markers = {each["id"]: each["text"] for each in stored.markers(p for _, p in stored.messages())}
        seen["notes"] += len(markers)
        if markers != rig.nurse.notes[bed]:
            yield f"{bed}: the recording has the notes {markers}, and not {rig.nurse.notes[bed]}"


def messages_are_fresh(rig, seen):
    """A message that the broker had taken just as it stalled is late by no fault of the ward's."""
    steps = rig.ward.clock_steps
    for at, bed, topic, payload in rig.heard:
        if topic not in ("live", "depth") or not _has_value(payload):
            continue
        seen["live values"] += 1
        stamp = datetime.fromisoformat(payload["time"]).timestamp()
        recent = steps[bisect_right(steps, (at - 30,)) - 1 : bisect_right(steps, (at,))]
        made_at = [stamp - offset_s for _, offset_s in recent]
        if any(-1 < stall - moment < 2 for stall in rig.broker.stalls for moment in made_at):
            continue
        # A message is dated back by the signal that came with it, which in a fast replay took no time.
        allowed_s = STALE_AFTER_S + UPDATE_S * (bed in rig.replays)
        if not any(-1 < at - moment < allowed_s for moment in made_at):
            yield f"{bed}: a {topic} message of {payload['time']} arrived late, at {at:.1f}"
        if (silent_s := _silent_s(rig, bed, at)) > STALE_AFTER_S:
            yield f"{bed}: a {topic} message had a value {silent_s:.1f} s after the last sample"


def page_is_fresh(rig, seen):
    for at, bed, present in rig.shown:
        if _has_value(present):
            seen["values on the page"] += 1
            if (silent_s := _silent_s(rig, bed, at)) > STALE_AFTER_S:
                yield f"{bed}: the page showed a value {silent_s:.1f} s after the last sample"


def _has_value(payload):
    return payload.get("stage") is not None or payload.get("index") is not None


def _silent_s(rig, bed, at):
    outages = next((sender.outages for sender in rig.senders if sender.name == bed), [])
    return next((at - start for start, end in outages if start <= at <= end), 0.0)
