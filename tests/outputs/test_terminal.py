import sys

from streamscore.outputs._terminal import Terminal, describe

LOOSE = "The left ear sensor has no contact: wet it and move hair away."


def advice_printed(tmp_path, monkeypatch, topic, advices):
    with (tmp_path / "out").open("w") as out, (tmp_path / "err").open("w", encoding="utf-8") as err:
        monkeypatch.setattr(sys, "stdout", out)
        monkeypatch.setattr(sys, "stderr", err)
        terminal = Terminal(as_json=True, one_bed=True, on_stdout_closed=lambda: None)
        with terminal.taking_over_logging():
            for number, advice in enumerate(advices):
                quality = "contact" if advice else "ok"
                terminal.show(
                    topic, {"bed": "Zoë", "time_s": 10 * number, "advice": advice, "quality": quality}
                )
    return (tmp_path / "err").read_text("utf-8").splitlines()


def test_advice_is_given_once_for_each_spell_of_bad_signal(tmp_path, monkeypatch):
    assert (
        advice_printed(tmp_path, monkeypatch, "live", (None, LOOSE, LOOSE, None, LOOSE))
        == [f"Zoë: {LOOSE}"] * 2
    )
    assert not (tmp_path / "out").read_text()


def test_the_theatres_advice_is_given_once_an_hour(tmp_path, monkeypatch):
    two_hours = ("cautery", "no signal", None) * 240
    assert advice_printed(tmp_path, monkeypatch, "depth", two_hours) == ["Zoë: cautery", "Zoë: no signal"] * 2


def test_an_event_outside_a_recording_is_told_with_its_text():
    event = {
        "bed": "a",
        "time": "2026-12-21T22:30:00Z",
        "time_s": None,
        "event": "marker",
        "text": "up_and out",
    }
    assert describe("event", event).endswith("  a  * marker: up_and out")
