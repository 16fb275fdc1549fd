"""``--model gssc``: the Greifswald Sleep Stage Classifier (Hanna and Flöel 2023), an optional extra.

GSSC is under the AGPL. This module calls its two networks, holds none of its code or weights, and is
imported only on request.

Departures from GSSC's own pass over a file, which make it causal:

- Each epoch is filtered on its own, with mirrored ends.
- The signal is scaled by its spread in the night so far, not in the whole night.
- Live, the context network sees one epoch at a time and carries its state on.
"""

from collections import deque
from concurrent.futures import Executor
from functools import cache
from importlib import metadata, resources
from typing import Any, Literal

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._feature_set import FeatureSet, Window
from streamscore.core._messages import EPOCH_S, STAGES
from streamscore.core._stager import SleepModel, Stager, Verdict
from streamscore.signal._resampling import RATE_HZ

_INPUT_SAMPLES = 2560
_MIRRORED_S = 1.5
_LOWPASS_EDGES_HZ = (30.0, 37.5)
_REVISION_LAG = 2
_REVISION_CONTEXT_EPOCHS = 10


def create() -> SleepModel:
    return _Gssc(_networks())


class _Networks:
    """GSSC's signal network, which sums up an epoch, and its context network, which stages the summaries."""

    def __init__(self) -> None:
        try:
            import torch

            weights = resources.files("gssc.nets")
            self.version = metadata.version("gssc")
        except ImportError as error:
            raise StreamscoreError(
                naming("{model} gssc needs GSSC and PyTorch, which are not installed: ")
                + "in streamscore's folder, run pip install '.[gssc]' (GSSC is under the AGPL)."
            ) from error
        self._torch = torch
        torch.set_num_threads(1)  # The same sums on any machine, and a core left for acquisition.
        # The installed package ships whole pickled modules, which are as trusted as its code.
        self._signal, self._context = (
            torch.load(str(weights / name), map_location="cpu", weights_only=False).eval()
            for name in ("sig_net_v1.pt", "gru_net_v1.pt")
        )
        self.summary_size: int = self._context.gru.input_size

    def summarize(self, epoch: Floats) -> Floats:
        with self._torch.inference_mode():
            summary = self._signal({"eeg": self._tensor(epoch[None, None])}, rep_output="rep_only")
        return np.array(summary.numpy().ravel(), dtype=np.float64)

    def stage(self, summaries: Floats, state: Any = None) -> tuple[Floats, Any]:
        """Probabilities of consecutive epochs, and the state after them."""
        with self._torch.inference_mode():
            log_probabilities, state = self._context(self._tensor(summaries[:, None]), state)
        return np.exp(log_probabilities.numpy()[:, 0].astype(np.float64)), state

    def _tensor(self, values: Floats) -> Any:
        return self._torch.from_numpy(values.astype(np.float32))


_networks = cache(_Networks)


class _Gssc:
    mode: Literal["sleep"] = "sleep"
    name = "gssc"
    stages: tuple[str, ...] = STAGES

    def __init__(self, networks: _Networks) -> None:
        self._networks = networks
        self.features = FeatureSet(
            name=f"gssc-{networks.version}",
            names=tuple(f"gssc_{index}" for index in range(networks.summary_size)),
            start=lambda: _Summarizer(networks),
        )

    def start(self, background: Executor | None = None) -> Stager:
        return _Stager(self._networks)

    def whole_night(self, features: Floats) -> Floats:
        good = ~np.isnan(features).any(axis=1)
        probabilities = np.full((len(features), len(STAGES)), np.nan)
        if good.any():
            probabilities[good] = self._networks.stage(features[good])[0]
        return probabilities


class _Summarizer:
    def __init__(self, networks: _Networks) -> None:
        self._networks = networks
        self._epochs = 0
        self._total_power_uv2 = 0.0

    def __call__(self, window: Window) -> Floats:
        samples_uv = _to_network_rate(window.samples_uv)
        epochs, total_power_uv2 = self._epochs + 1, self._total_power_uv2 + float(samples_uv.var())
        if window.end_sample % (EPOCH_S * RATE_HZ) == 0:  # A provisional window leaves no trace.
            self._epochs, self._total_power_uv2 = epochs, total_power_uv2
        return self._networks.summarize(samples_uv / max(np.sqrt(total_power_uv2 / epochs), 1e-6))


class _Stager:
    def __init__(self, networks: _Networks) -> None:
        self._networks = networks
        self._state: Any = None
        self._recent: deque[tuple[int, Floats]] = deque(maxlen=_REVISION_CONTEXT_EPOCHS)

    def classify(self, features: Floats, *, epoch: int, provisional: bool) -> Verdict:
        probabilities, state = self._networks.stage(features[None], self._state)
        if provisional:
            return Verdict(probabilities[0])
        self._state = state
        self._recent.append((epoch, features))
        return Verdict(probabilities[0], revised=self._revise())

    def _revise(self) -> tuple[int, str] | None:
        if len(self._recent) <= _REVISION_LAG:
            return None
        probabilities, _ = self._networks.stage(np.array([summary for _, summary in self._recent]))
        earlier = -1 - _REVISION_LAG
        return self._recent[earlier][0], STAGES[int(probabilities[earlier].argmax())]


def _to_network_rate(samples_uv: Floats) -> Floats:
    """Low-pass and resample an epoch in one transform."""
    mirrored = np.pad(samples_uv.astype(np.float64), round(_MIRRORED_S * RATE_HZ), mode="reflect")
    gain = np.interp(np.fft.rfftfreq(len(mirrored), 1 / RATE_HZ), _LOWPASS_EDGES_HZ, (1.0, 0.0))
    margin = round(_MIRRORED_S * _INPUT_SAMPLES / EPOCH_S)
    return np.fft.irfft(np.fft.rfft(mirrored) * gain, _INPUT_SAMPLES + 2 * margin)[margin:-margin]
