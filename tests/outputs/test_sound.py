import json
import os

import numpy as np
import pytest
from scipy.io import wavfile
from support.commands import run_cli, wait_until
from support.sound import RATE_HZ, SoundServer

from streamscore.core._errors import StreamscoreError
from streamscore.outputs._sound import load_cue_sounds, load_sound


def tone(rate_hz):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(rate_hz // 5) / rate_hz)


def test_the_test_command_is_heard_at_its_pitch_and_volume(tmp_path):
    wavfile.write(tmp_path / "tone.wav", 22_050, (tone(22_050) * 2**15).astype(np.int16))
    with SoundServer() as server:
        env = os.environ | server.env
        listed = json.loads(run_cli("devices", "--json", "--wait", "0.1", env=env).stdout)["sound_outputs"]
        assert [each["name"] for each in listed if each["default"]] == ["default"]
        run = run_cli("sound", tmp_path / "tone.wav", "--cue-volume", "-20", env=env)
        assert "Played at -20 dB on default" in run.stdout, run.stderr
        wait_until(lambda: len(server.sounds()) == 3)
        for heard in server.sounds():
            assert abs(heard).max() == pytest.approx(0.05, rel=0.1)
            assert abs(np.fft.rfft(heard, RATE_HZ)).argmax() == pytest.approx(440, abs=8)
        assert "no single sound output 'piano'" in run_cli("sound", "--sound-device", "piano", env=env).stderr


@pytest.mark.parametrize(
    "stored",
    [
        np.column_stack([tone(8000), tone(8000)]).astype(np.float32),
        (tone(8000) * 2**31).astype(np.int32),
        (tone(8000) * 128 + 128).round().astype(np.uint8),
    ],
)
def test_any_wav_gives_the_same_sound(tmp_path, stored):
    wavfile.write(tmp_path / "a.wav", 8000, stored)
    assert load_sound(tmp_path / "a.wav").samples == pytest.approx(tone(8000), abs=0.01)


def test_a_sound_that_cannot_be_played_or_told_apart_is_refused(tmp_path):
    (tmp_path / "song.mp3").write_bytes(b"ID3" * 99)
    wavfile.write(tmp_path / "silent.wav", 8000, np.zeros(99, np.int16))
    (tmp_path / "other").mkdir()
    for folder in (tmp_path, tmp_path / "other"):
        wavfile.write(folder / "a.wav", 8000, tone(8000))
    cases = {
        "WAV": ["song.mp3"],
        "silent": ["silent.wav"],
        "no sound": ["none"],
        "names": ["a.wav", "other/a.wav"],
    }
    for words, names in cases.items():
        with pytest.raises(StreamscoreError, match=words):
            load_cue_sounds([tmp_path / name for name in names])
