"""Checks an action against the journal, and makes the entry that stands for it."""

from datetime import UTC, datetime, timedelta

from streamscore.analysis._stored_nights import list_nights
from streamscore.core._actions import Action
from streamscore.core._entries import Entry
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import Payload
from streamscore.live.journal._folder import BedFolder, name_after
from streamscore.live.journal._stay import Stay

# A phone's clock and this computer's differ a little.
_CLOCK_SLACK = timedelta(minutes=2)


def entry_for(action: Action, stay: Stay, folder: BedFolder, *, now_s: float, recording: str | None) -> Entry:
    """``now_s`` is the bed's time, and ``recording`` the open one."""
    if action.stay not in (None, stay.id):
        raise StreamscoreError("That was meant for the bed's last patient, so it was not done.")
    time = datetime.now(UTC)
    details: Payload = {"recording": recording} if recording else {}
    if action.kind == "new_patient":
        details = {"stay": name_after(max(folder.latest, stay.id))}
        details |= {"recording": folder.latest} if folder.latest else {}
    elif action.kind == "withdraw":
        details = _target_of(action.text, stay, folder)
    elif action.time:
        time, (now_s, details) = action.time, _place_in_past(action.time, stay, folder, now_s)
    return Entry(
        id=action.id, kind=action.kind, text=action.text, time=time, bed_time_s=now_s, details=details
    )


def _target_of(target_id: str, stay: Stay, folder: BedFolder) -> Payload:
    """A withdrawal is copied into the recording that has what it withdraws."""
    if target := stay.entries.get(target_id):
        if target.kind not in ("note", "withdraw"):
            raise StreamscoreError("Only a note, a night or a withdrawal can be withdrawn.")
        recording = folder.places(stay.id)(target)
        return {"recording": recording} if recording else {}
    for night in list_nights(folder.path, since=stay.id) if "/" in target_id else ():
        if night["id"] == target_id:
            folder.read_spans()
            return {"recording": night["recording"]}
    raise StreamscoreError("This patient has no note or night with that id.")


def _place_in_past(moment: datetime, stay: Stay, folder: BedFolder, now_s: float) -> tuple[float, Payload]:
    folder.read_spans()
    ago = datetime.now(UTC) - moment
    bed_time_s, details = now_s - ago.total_seconds(), dict[str, object](added=True)
    if nearest := folder.nearest_span(stay.id, moment):
        (header, duration_s), offset_s = nearest
        bed_time_s, details["recording"] = header.origin_s + offset_s, header.recording
        if 0 <= offset_s <= min(duration_s, now_s - header.origin_s):
            return bed_time_s, details  # A fast replay runs ahead of the clock.
    if ago < -_CLOCK_SLACK:
        raise StreamscoreError("A note's time cannot lie in the future.")
    first = next(iter(stay.entries.values()), None)
    if first and first.kind == "new_patient" and moment < first.time - _CLOCK_SLACK:
        raise StreamscoreError("That time is before this patient came.")
    return bed_time_s, details
