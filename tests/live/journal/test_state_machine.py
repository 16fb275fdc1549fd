"""Every action, in a seeded order among faults, against a plain model of what a nurse expects."""

import os
import random
import shutil
from dataclasses import dataclass, field

import pytest
from support.bedside import dead, eeg
from support.running_bed import RunningBed


@dataclass
class Expected:
    """Of the present patient. ``alert`` is None, "sounding" or "acknowledged"."""

    notes: dict = field(default_factory=dict)
    paused: bool = False
    wake_window: str | None = None
    alert: str | None = None
    silenced: bool = False


class Ward:
    """Each method but ``check`` is a step."""

    def __init__(self, bed, clock, seed):
        self.bed, self.clock, self.chance = bed, clock, random.Random(seed)
        self.expected, self.standing_notes, self.count = Expected(), {}, 0

    def note(self):
        self.count += 1
        for _ in range(self.chance.choice([1, 2])):
            self.bed.act("note", f"note {self.count}", id=f"id {self.count}")
        self.expected.notes[f"id {self.count}"] = self.standing_notes[f"id {self.count}"] = (
            f"note {self.count}"
        )

    def withdraw(self):
        if self.expected.notes:
            note = self.chance.choice(list(self.expected.notes))
            self.bed.act("withdraw", note)
            del self.expected.notes[note], self.standing_notes[note]

    def pause(self):
        self.bed.act("pause")
        self.expected.paused, self.expected.alert = True, None

    def resume(self):
        self.bed.act("resume")
        self.expected.paused = False

    def acknowledge(self):
        self.bed.act("acknowledge")
        self.expected.alert = self.expected.alert and "acknowledged"

    def silence(self):
        self.expected.silenced = not self.expected.silenced
        self.bed.act("silence", "3600" if self.expected.silenced else "0")

    def wake_window(self):
        self.expected.wake_window = self.chance.choice([None, "06:30-07:00", "23:45-00:15"])
        self.bed.act("wake_window", self.expected.wake_window or "off")

    def stop_alarm(self):
        self.bed.act("stop_alarm")
        assert not self.bed.get()["ringing"]

    def new_patient(self):
        self.bed.act("new_patient")
        self.expected = Expected()

    def wear_headband(self):
        self._send(eeg(2))
        self.expected.alert = None

    def lose_contact(self):
        self._send(dead(7))
        self.expected.alert = None if self.expected.paused else self.expected.alert or "sounding"

    def switch_off(self):
        self.bed.switch_off()

    def step_clock(self):
        self.clock.step(self.chance.choice([-1, 1]) * self.chance.choice([30, 3600, 12 * 3600, 400 * 86400]))

    def kill(self):
        self.bed.kill()
        self.bed.start()

    def cut_a_file(self):
        self.bed.kill()
        for recording in self.bed.recordings()[-1:]:
            file = recording.folder / self.chance.choice(["eeg.f32", "messages.jsonl", "journal.json"])
            if file.exists():
                os.truncate(file, file.stat().st_size // 2)
        self.bed.start()

    def spoil_the_journal(self):
        (self.bed.folder / "journal.sqlite").write_bytes(self.chance.choice([b"", b"junk" * 500]))
        self.note()

    def copy_the_folder_back(self):
        away = self.bed.out.rename(self.bed.out.with_name(f"away {self.chance.random()}"))
        shutil.copytree(away, self.bed.out, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.part"))
        self.note()

    def check(self):
        def shown():
            state = self.bed.get()
            alerts = [("sounding", "acknowledged")[each["acknowledged"]] for each in state["alert_details"]]
            notes = {
                e["id"]: e["text"]
                for e in self.bed.get("/journal")
                if e["kind"] == "note" and not e["withdrawn"]
            }
            return Expected(
                notes, state["paused"], state["wake_window"], *alerts or [None], state["silenced_s"] > 0
            )

        try:
            self.bed.run.wait_until(lambda: shown() == self.expected, timeout_s=20)
        finally:
            assert shown() == self.expected

    def _send(self, samples_uv):
        if self.expected.silenced:  # Signal that is sent in a burst would use it up.
            self.silence()
        self.bed.send(samples_uv)


STEPS = [name for name in vars(Ward) if name[0] != "_" and name != "check"]
COMMON = ["note", "resume", "wear_headband", "lose_contact", "lose_contact", "step_clock"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("STREAMSCORE_TEST_SEEDS", 2))))
def test_a_bed_does_what_a_nurse_expects(tmp_path, wall_clock, seed):
    steps = [*STEPS, *STEPS, *COMMON]
    random.Random(seed).shuffle(steps)
    with RunningBed(tmp_path, "--wait", "--no-signal-for", 5, env=wall_clock.env) as bed:
        ward = Ward(bed.start(), wall_clock, seed)
        ward.wear_headband()
        for step in [*steps, "kill"]:
            print(step)
            getattr(ward, step)()
            ward.check()
        ward.wear_headband()
        bed.stop()
    in_recordings = [
        (marker["id"], marker["text"])
        for recording in bed.recordings()
        for marker in recording.markers(payload for _, payload in recording.messages())
    ]
    assert ward.expected.notes.items() <= set(in_recordings) <= ward.standing_notes.items()
