"""What ``streamscore.score`` returns. Its methods import their libraries, and the outputs, when called."""

from datetime import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import Mode
from streamscore.core._modes import MODES
from streamscore.scoring._arguments import errors_in_python_words
from streamscore.scoring._models import Model
from streamscore.scoring._scored import Scored
from streamscore.waves._message import WaveMessage
from streamscore.waves._settings import WaveSettings

if TYPE_CHECKING:
    import mne
    import pandas as pd
    import yasa
    from matplotlib.figure import Figure


class Result:
    """The decisions on one signal, as ``score`` returns them. It shows itself in Jupyter.

    ``plot`` and ``report`` read the source again for the spectrogram, so leave the source unchanged.
    """

    _scored: Scored
    _model: Model
    _raw_start: tuple[datetime, float] | None

    def __init__(self) -> None:
        raise TypeError("A Result comes from streamscore.score().")

    @classmethod
    def _of(cls, scored: Scored, raw_start: tuple[datetime, float] | None, model: Model) -> "Result":
        result = cls.__new__(cls)
        result._scored, result._model, result._raw_start = scored, model, raw_start
        return result

    @property
    def mode(self) -> Mode:
        """``"sleep"`` or ``"anesthesia"``."""
        return self._scored.mode

    @property
    def stages(self) -> list[str | None]:
        """``"W"``, ``"N1"``, ``"N2"``, ``"N3"`` or ``"REM"`` for each epoch of 30 s, from the first sample.

        An epoch with a bad signal has None. A model of wake and sleep says ``"W"`` or ``"S"``.
        """
        return self._of_sleep().stages

    @property
    def index(self) -> Floats:
        """The depth index at the end of each second, from 0 to 100, and NaN where there is none.

        It is for research and teaching. It is not BIS, and must not guide dosing.
        """
        if self.mode != "anesthesia":
            raise StreamscoreError('Sleep has `stages`: for a depth index, score with mode="anesthesia".')
        return np.array(self._scored.column("index"), dtype=float)

    @cached_property
    def waves(self) -> list[WaveMessage]:
        """The spindles, slow waves and arousals, as the ``waves`` command finds them, on first use.

        ``pandas.DataFrame(result.waves)`` makes a table. For an inverted lead, score with ``scale=-1``.
        Arousals have not been checked against scored ones.
        """
        from streamscore.scoring._waves import find_waves

        return find_waves(self._of_sleep().signal, self._model, WaveSettings(waves=True))

    def statistics(self) -> dict[str, Any]:
        """The report's figures, such as ``total_sleep_min``, under the keys of ``report --json``."""
        from streamscore.outputs.notebook._reporting import statistics

        return statistics(self._scored)

    @property
    def margins(self) -> dict[str, Any]:
        """``[low, high]`` for the main figures of one night, under the keys of ``statistics``.

        Such a range held the scorers' value on 9 of 10 held-out nights of clinical signal, so on a headband
        it may be too narrow. It is empty for a model without margins, and for a night with poor coverage.
        """
        margins: dict[str, Any] = self.statistics().get("margins", {})
        return margins

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each epoch or second, with the columns of ``score --format csv``. Needs pandas."""
        from streamscore.outputs.notebook._conversions import to_dataframe

        return to_dataframe(self._scored)

    def to_annotations(self) -> "mne.Annotations":
        """``Sleep stage N2`` and so on for each epoch, or the index every 10 s. Needs MNE.

        ``raw.set_annotations`` puts them in place, also on a cropped ``Raw``. If a ``Raw`` was scored, they
        share its ``orig_time``, and can be added to its own annotations.
        """
        from streamscore.outputs.notebook._conversions import to_annotations

        return to_annotations(self._scored, *self._raw_start or (None, 0.0))

    def to_yasa(self) -> "yasa.Hypnogram":
        """The stages as YASA's ``Hypnogram``, with ``UNS`` where there is none. Needs YASA 0.7 or later."""
        from streamscore.outputs.notebook._conversions import to_yasa

        return to_yasa(self._of_sleep())

    def plot(self) -> "Figure":
        """Draw the hypnogram, the spectrogram and the probabilities on a new figure. Needs matplotlib.

        An anesthetic gets the index, the spectrogram and the suppression ratio.
        """
        from streamscore.outputs.notebook._plot import plot

        figure: Figure = plot(self._scored)
        return figure

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the HTML report of these decisions, and return its path.

        An existing file is replaced only if its name ends in ``.html`` or ``.htm``.
        """
        from streamscore.outputs.notebook._reporting import write_report

        out = Path(path).expanduser()
        with errors_in_python_words():
            write_report(self._scored, out)
        return out

    def __repr__(self) -> str:
        scored, mode = self._scored, MODES[self.mode]
        steps = f"{len(scored.decisions):,} {mode.step_noun}s of {scored.signal.lead.label!r}"
        notice = f". {mode.notice}" if mode.notice else ""
        return f"<Result of {scored.name!r}: {steps} by {scored.model}{notice}>"

    def _repr_html_(self) -> str:
        from streamscore.outputs.notebook._reporting import summary_html

        return summary_html(self._scored)

    def _of_sleep(self) -> Scored:
        if self.mode != "sleep":
            raise StreamscoreError("An anesthetic has an `index`, and no sleep stages.")
        return self._scored
