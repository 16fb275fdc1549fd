from datetime import UTC, datetime

from support.live import simulated_uv
from support.recordings import made_header

from streamscore.core._lead import Chunk
from streamscore.live._settings import BedSettings
from streamscore.live.bed._config import BedConfig
from streamscore.live.bed._messages import Present, RecordingScorer
from streamscore.live.bed._source import lost_chunk
from streamscore.scoring._models import load_model


def test_a_dead_source_leaves_no_held_index_as_the_present():
    header = made_header(started_at=datetime.now(UTC), mode="anesthesia", model="depth-v2", simulated=True)
    scorer = RecordingScorer(
        header, BedConfig(BedSettings(name="bed1", source=None), load_model("depth-v2"), None), None
    )
    scorer.push(Chunk(simulated_uv(30, mode="anesthesia")))
    scorer.take_messages(Present(source_is_up=True))
    depths = []
    for _ in range(20):
        scorer.push(lost_chunk(256, ()))
        depths += [
            each for each in scorer.take_messages(Present(source_is_up=False)) if each.topic == "depth"
        ]
    assert any(each.payload["held"] for each in depths)
    assert {each.payload["index"] for each in depths if each.current} == {None}
