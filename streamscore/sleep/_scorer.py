from collections.abc import Iterable
from concurrent.futures import Executor

from streamscore.core._lead import Chunk, Lead
from streamscore.core._messages import Message
from streamscore.core._stager import SleepModel
from streamscore.sleep._decisions import Decider, keeps_leads_apart
from streamscore.sleep._epochs import EpochStream, Observation


class SleepScorer:
    """Chunks in; a stage message every 30 s and, with ``provisional``, a live one every 10 s out."""

    def __init__(
        self, lead: Lead, model: SleepModel, *, provisional: bool, background: Executor | None = None
    ) -> None:
        self._epochs = EpochStream(
            lead, model.features, provisional=provisional, every_lead=keeps_leads_apart(model)
        )
        self._decider = Decider(model, background)
        self._provisional = provisional
        self.delay_s = self._epochs.delay_s

    def push(self, chunk: Chunk) -> list[Message]:
        observations = self._epochs.push(chunk)
        return self._messages(observations) if observations else []

    def flush(self) -> list[Message]:
        return self._messages(self._epochs.flush())

    def _messages(self, observations: Iterable[Observation]) -> list[Message]:
        messages: list[Message] = []
        for observation in observations:
            decided = self._decider.decide(observation) if observation.closes_epoch else None
            if decided:
                messages.append(decided)
            if self._provisional:
                messages.append(self._decider.present(observation, decided))
        return messages
