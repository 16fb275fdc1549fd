"""A bed's ``--lsl-out`` and ``--markers``, which share the source's clock."""

from collections.abc import Sequence

from streamscore.core._lead import Chunk, Source
from streamscore.core._messages import Payload
from streamscore.live.bed._config import BedConfig
from streamscore.outputs._updates import Published, Update


class LslBridge:
    """An ``Output`` for the bed's own thread."""

    def __init__(self, config: BedConfig) -> None:
        from streamscore.acquisition.lsl._clock import SourceClock
        from streamscore.acquisition.lsl._markers import MarkerInlet
        from streamscore.outputs._lsl_outlets import LslOutlets

        settings, stages = config.settings, config.model.stages if config.model.mode == "sleep" else None
        self._clock = SourceClock()
        kinds = ["wave"] * settings.waves.is_on + ["cue"] * bool(settings.waves.cue)
        self._outlets = (
            LslOutlets(settings.name, self._clock, stages=stages, wave_kinds=kinds)
            if settings.lsl_out
            else None
        )
        self._markers = MarkerInlet(settings.markers, self._clock) if settings.markers else None

    def follow(self, source: Source, now_s: float, chunks: Sequence[Chunk]) -> list[tuple[Payload, float]]:
        """Take note of a read that brought the signal to ``now_s``. Return new markers, with their ages."""
        if chunks:
            self._clock.follow(source, now_s)
        markers = self._markers.read() if self._markers else ()
        return [({"event": "marker", "text": text}, now_s - time_s) for time_s, text in markers]

    def take(self, update: Update) -> None:
        # Outside a recording there is no clock to stamp an event by.
        if (
            self._outlets
            and isinstance(update, Published)
            and update.current
            and update.payload.get("recording")
        ):
            self._outlets.publish(update.topic, update.payload)

    def close(self) -> None:
        for each in (self._outlets, self._markers):
            if each:
                each.close()
