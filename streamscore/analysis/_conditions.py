"""How the signal was during a night or an anesthetic. docs/reference/report.md defines each key."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from streamscore.core._messages import Payload
from streamscore.core._modes import MODES
from streamscore.scoring._scored import Scored

_LASTING_NOTE_S = 120


class Condition(NamedTuple):
    """All that a report needs of an epoch or a second besides its value. ``reason`` is why it has none."""

    reason: str | None = None
    lead: str | None = None
    advice: str | None = None
    note: str | None = None
    warning: str | None = None
    reviewed: bool = False
    corrected: bool = False


def conditions_of(scored: Scored) -> list[Condition]:
    value_key, conditions, last_fault = MODES[scored.mode].value_key, [], "starting"
    for each in scored.decisions:
        last_fault = _fault(each) or last_fault
        conditions.append(
            Condition(
                _reason(each, last_fault) if each.get(value_key) is None else None,
                each.get("lead") or scored.signal.lead.label,
                each.get("advice"),
                each.get("note"),
                each.get("warning"),
                reviewed="model_stage" in each,
                corrected=each.get("model_stage", each.get("stage")) != each.get("stage"),
            )
        )
    return conditions


def condition_figures(conditions: Sequence[Condition], step_s: int) -> Payload:
    leads, advice, notes = Counter[str | None](), Counter[str | None](), Counter[str | None]()
    for condition, steps in Counter(conditions).items():
        leads[None if condition.reason else condition.lead] += steps
        advice[condition.advice] += steps
        notes[None if condition.note == "paused" or _is_waiting(condition.note) else condition.note] += steps
        notes[condition.warning] += steps
    lasting_steps = min(len(conditions) / 2, _LASTING_NOTE_S / step_s)
    return {
        "lead_min": _minutes_of(leads, step_s),
        "advice_min": _minutes_of(advice, step_s),
        "unscorable": _unscorable_stretches(conditions, step_s),
        "notes": [note for note, steps in notes.items() if note and steps >= lasting_steps],
    }


def _minutes_of(counts: Counter[str | None], step_s: int) -> dict[str, float]:
    return {name: round(steps * step_s / 60, 2) for name, steps in counts.most_common() if name}


def _unscorable_stretches(conditions: Sequence[Condition], step_s: int) -> list[Payload]:
    """Each stretch without a value, with its commonest reason, and the commonest advice for that."""
    stretches, step = [], 0
    for is_blank, group in groupby(conditions, lambda each: each.reason is not None):
        run = list(group)
        if is_blank:
            reason = _commonest(each.reason for each in run)
            # With a good signal, only the model's note says why it gave no value.
            why = (
                each.note if reason == "undecided" else each.advice for each in run if each.reason == reason
            )
            advice = _commonest(filter(None, why))
            stretches.append(
                {
                    "onset_s": step * step_s,
                    "duration_s": len(run) * step_s,
                    "reason": reason,
                    "advice": advice,
                }
            )
        step += len(run)
    return stretches


def _commonest(values: Iterable[str | None]) -> str | None:
    return next((value for value, _ in Counter(values).most_common(1)), None)


def _fault(decision: Payload) -> str | None:
    if decision.get("note") == "paused":
        return "paused"
    quality: str = decision.get("quality", "ok")
    return None if quality == "ok" else quality


def _reason(decision: Payload, last_fault: str) -> str:
    """While a model waits for enough good signal, the real reason is the fault that made it wait."""
    if decision.get("model_stage"):
        return "review"
    return _fault(decision) or (last_fault if _is_waiting(decision.get("note")) else "undecided")


def _is_waiting(note: str | None) -> bool:
    return bool(note and note.startswith("waiting for"))
