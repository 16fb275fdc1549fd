"""What the user asked of `train` or `evaluate`. `--help` imports this, so it stays light."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.core._messages import Mode

if TYPE_CHECKING:
    from streamscore.batch._study import Study
    from streamscore.training._choices import MethodChoice


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """The values of the options of the same names."""

    manifests: list[Path]
    methods: list[str]
    mode: Mode | None
    adapt: str | None
    seed: int
    stage_codes: str | None
    wake_margin: str | None
    request: LeadRequest
    epoch_seconds: int | None
    clusters: int | None
    reference_column: str | None
    jobs: int

    @property
    def method_options(self) -> dict[str, object]:
        return {"--adapt": self.adapt, "--epoch-seconds": self.epoch_seconds, "--clusters": self.clusters}

    @property
    def sleep_options(self) -> dict[str, object]:
        return {
            **self.method_options,
            "--method": next((name for name in self.methods if name != "default"), None),
            "--stage-codes": self.stage_codes,
            "--wake-margin": self.wake_margin,
            **{f"--{role}": channel for role, channel in self.request.auxiliary.items()},
        }

    def refuse_options_of_other_mode(self, mode: Mode | None) -> None:
        if mode == "anesthesia":
            refuse_options(self.sleep_options, "Anesthesia depth has no use for every option")
        else:
            refuse_options({"--reference-column": self.reference_column}, "Without --mode anesthesia")

    def read_study(self, *, absolute: bool = False) -> "Study":
        """``absolute`` makes the paths hold in another working directory, as on a cluster."""
        from streamscore.batch._failures import Failures
        from streamscore.batch._study import Study, read_rows

        rows = read_rows(map(Path.absolute, self.manifests) if absolute else self.manifests, self.wake_margin)
        return Study(rows, self.request, self.stage_codes, Failures(len(rows)), self.reference_column)

    def choose_method(self, name: str | None) -> "MethodChoice":
        from streamscore.training._choices import DEFAULT_METHOD, MethodChoice, choose_model

        return MethodChoice(
            name=name or DEFAULT_METHOD,
            seed=self.seed,
            auxiliary=tuple(self.request.auxiliary),
            adapt=choose_model(self.adapt, "sleep") if self.adapt else None,
            epoch_s=self.epoch_seconds,
            clusters=self.clusters,
        )


def refuse_options(options: Mapping[str, object], reason: str) -> None:
    """An option that would have no effect is a mistake, not something to pass over."""
    if given := [name for name, value in options.items() if value is not None]:
        raise StreamscoreError(f"{reason}: leave out {' and '.join(given)}.")
