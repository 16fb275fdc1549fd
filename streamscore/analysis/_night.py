"""Puts a stay's recordings on one timeline, and finds its nights. docs/reference/nights.md has the rules."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

from streamscore.analysis._figures import Night, Part
from streamscore.analysis._nights import EDGE_EPOCHS, OFF_AFTER_EPOCHS, find_worn, place_night
from streamscore.analysis._outline import BAD_SIGNAL, Outline
from streamscore.core._messages import EPOCH_S, Payload

_LONGEST_BREAK_EPOCHS = 4 * 3600 // EPOCH_S
# A mark belongs to the nearest night, but to none that is in another recording and farther than this.
_MARKS_REACH_S = 12 * 3600


def nights_of(outlines: Sequence[Outline]) -> list[Night]:
    """The nights and naps in a bed's recordings, which are in their true order, or in one file."""
    return [night for timeline in _timelines(outlines) for night in timeline.nights()]


def night_so_far(outlines: Sequence[Outline]) -> Payload:
    """The figures of the night that the last recording is in, or last had. Before its first, all of it."""
    timeline = list(_timelines(outlines))[-1]
    return (timeline.open_night() or whole_of(outlines[-1])).figures()


def whole_of(outline: Outline) -> Night:
    """All of a recording or file as one night, however little of it is good."""
    return Night([Part(outline, range(len(outline.hypnogram)), 0, 1)], outline.events)


def break_s(earlier: Outline, later: Outline) -> float | None:
    """The time between two recordings, or None if they can share neither a night nor a mark."""
    first, second = earlier.header, later.header
    if not (first and second) or first.replay or second.replay or first.recording == second.recording:
        return None
    if second.begins_night:
        return None
    if (first.bed, first.stay, first.simulated) != (second.bed, second.stay, second.simulated):
        return None
    if any(time_s >= 0 for time_s in _new_patients_s(earlier)) or any(
        time_s < 0 for time_s in _new_patients_s(later)
    ):
        return None
    length_s = len(earlier.hypnogram) * EPOCH_S
    by_clock_s = (second.started_at - first.started_at).total_seconds() - length_s
    # The steady clock does not outlast a reboot, so after a wall clock that went back the break is unknown.
    if by_clock_s < -OFF_AFTER_EPOCHS * EPOCH_S and not (first.boot and first.boot == second.boot):
        return None
    longest_s = max(by_clock_s, second.origin_s - first.origin_s - length_s, 0)
    return longest_s if longest_s < _MARKS_REACH_S else None


def _new_patients_s(outline: Outline) -> list[float]:
    return [event["time_s"] for event in outline.events if event.get("event") == "new_patient"]


def _timelines(outlines: Sequence[Outline]) -> Iterator["_Timeline"]:
    placed: dict[Outline, range] = {}
    for earlier, outline in zip([None, *outlines], outlines, strict=False):
        between_s = earlier and break_s(earlier, outline)
        if earlier and between_s is None:
            yield _Timeline(placed)
            placed = {}
        start = placed[earlier].stop + round((between_s or 0) / EPOCH_S) if earlier and placed else 0
        placed[outline] = range(start, start + len(outline.hypnogram))
    if placed:
        yield _Timeline(placed)


class _Timeline:
    """Recordings that follow each other closely, with the epochs that each takes up."""

    def __init__(self, placed: dict[Outline, range]) -> None:
        self._placed = placed
        hypnogram = ""
        for outline, epochs in placed.items():
            hypnogram = hypnogram.ljust(epochs.start, BAD_SIGNAL) + outline.hypnogram
        # Each night is a list of the spans for which the headband was worn.
        self._nights: list[list[range]] = []
        for span in map(self._with_edges, find_worn(hypnogram)):
            if self._nights and self._is_one_night(self._nights[-1], span, self._pieces(span)[0][0]):
                self._nights[-1].append(span)
            else:
                self._nights.append([span])

    def nights(self) -> list[Night]:
        numbers = Counter[Outline]()
        nights = []
        for at, (spans, events) in enumerate(zip(self._nights, self._events_by_night(), strict=True)):
            start = spans[0].start
            pieces = [piece for span in spans for piece in self._pieces(span)]
            outlines = {outline for outline, _ in pieces}
            numbers.update(outlines)
            parts = [
                Part(
                    outline,
                    _shifted(epochs, self._placed[outline].start),
                    epochs.start - start,
                    numbers[outline],
                )
                for outline, epochs in pieces
            ]
            # What no night uses of a recording is told of by the night before it, or else by the first.
            around = range(
                start
                if at and outlines & {each for each, _ in self._pieces(self._nights[at - 1][-1])}
                else 0,
                self._nights[at + 1][0].start if at + 1 < len(self._nights) else 2**62,
            )
            recorded = sum(len(epochs) for outline, epochs in self._pieces(around) if outline in outlines)
            breaks = [_shifted(range(one.stop, other.start), start) for one, other in pairwise(spans)]
            nights.append(Night(parts, events, breaks, recorded - sum(len(epochs) for _, epochs in pieces)))
        return nights

    def open_night(self) -> Night | None:
        """The last night, if the last recording has a part in it, or is about to continue it."""
        if not self._nights:
            return None
        spans, (outline, last) = self._nights[-1], list(self._placed.items())[-1]
        is_near = last.start - spans[-1].stop < OFF_AFTER_EPOCHS
        return self.nights()[-1] if is_near or self._is_one_night(spans, last, outline) else None

    def _pieces(self, span: range) -> list[tuple[Outline, range]]:
        overlaps = (
            (outline, range(max(span.start, epochs.start), min(span.stop, epochs.stop)))
            for outline, epochs in self._placed.items()
        )
        return [(outline, overlap) for outline, overlap in overlaps if overlap]

    def _with_edges(self, span: range) -> range:
        pieces = self._pieces(span)
        start, stop = self._placed[pieces[0][0]].start, self._placed[pieces[-1][0]].stop
        return range(
            start if span.start - start <= EDGE_EPOCHS else span.start,
            stop if stop - span.stop <= EDGE_EPOCHS else span.stop,
        )

    def _is_one_night(self, spans: list[range], later: range, outline: Outline) -> bool:
        """Whether ``later``, which begins in ``outline``, continues a broken night after a long break."""
        # Files keep the numbers that --night has always given to their nights, as do older recordings.
        is_numbered = outline.is_file or (
            outline.header and (outline.header.replay or outline.header.bed_time_s is None)
        )
        if is_numbered and outline is self._pieces(spans[-1])[-1][0]:
            return False
        if later.start - spans[-1].stop >= _LONGEST_BREAK_EPOCHS:
            return False
        first = self._pieces(spans[0])[0][0]
        one, other = (
            place_night(_shifted(epochs, self._placed[first].start), first.started_at)
            for epochs in (range(spans[0].start, spans[-1].stop), later)
        )
        return bool(one["date"] and one["date"] == other["date"] and not (one["nap"] or other["nap"]))

    def _events_by_night(self) -> list[list[Payload]]:
        """Each event goes to the nearest night, and counts from its start."""
        events = {
            event.get("id") or (outline, at): (event, epochs.start * EPOCH_S + event["time_s"])
            for outline, epochs in self._placed.items()
            for at, event in enumerate(outline.events)
            if event["time_s"] >= -_MARKS_REACH_S
        }
        edges_s = [(spans[0].start * EPOCH_S, spans[-1].stop * EPOCH_S) for spans in self._nights]
        by_night: list[list[Payload]] = [[] for _ in self._nights]
        for event, time_s in events.values() if edges_s else ():
            distances_s = [max(start_s - time_s, time_s - stop_s) for start_s, stop_s in edges_s]
            nearest = distances_s.index(min(distances_s))
            by_night[nearest].append({**event, "time_s": round(time_s - edges_s[nearest][0], 3)})
        return by_night


def _shifted(epochs: range, origin: int) -> range:
    return range(epochs.start - origin, epochs.stop - origin)
