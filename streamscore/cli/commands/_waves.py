from pathlib import Path
from typing import Annotated, Literal

import typer

from streamscore.cli.options._shared import JobsOption, JoinOption, JsonOption, SchedulerOption
from streamscore.core._options import Group, Option
from streamscore.scoring._options import LeadOptions, ModelOption
from streamscore.waves._settings import WaveSettings


def waves(
    *,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="EEG files or recordings.")],
    settings: Annotated[WaveSettings, Group(WaveSettings, without=("waves",))],
    request: LeadOptions,
    model: ModelOption = None,
    join: JoinOption = False,
    as_json: JsonOption = False,
    form: Annotated[Literal["table", "json", "csv"] | None, Option("As for `score`.", name="format")] = None,
    out: Annotated[Path | None, Option("As for `score`.", metavar="DIR|FILE")] = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
) -> None:
    """Find spindles, slow waves and arousals as a live run would. --cue rehearses cues, in silence."""
    from streamscore.batch._per_file import process_files
    from streamscore.batch.jobs._score import choose_format
    from streamscore.batch.jobs._waves import WavesJob
    from streamscore.outputs._sound import load_cue_sounds
    from streamscore.scoring._warm_up import announce_compiling
    from streamscore.scoring._waves import check_model
    from streamscore.training._choices import choose_model

    announce_compiling()
    choice = choose_model(model, None)
    check_model(choice.load(), settings)
    load_cue_sounds(settings.cue_sound)
    job = WavesJob(
        model=choice,
        request=request,
        whole_night=False,
        form=choose_format(form, out, as_json=as_json),
        joined=tuple(path.absolute() for path in files[1:]) if join else (),
        settings=settings,
    )
    process_files(job, files[:1] if join else files, out=out, jobs=jobs, scheduler=scheduler)
