"""One short night's stages, written as other programs and people write them."""

import json
from datetime import datetime, timedelta
from itertools import accumulate, groupby

import edfio

START = datetime(2024, 3, 4, 23, 50)
NIGHT = ["N3"] * 16 + ["N1"] * 2 + ["W", "N1"] + ["N2"] * 10 + ["REM"] * 10
DURATION_S = 30 * len(NIGHT)
CODES = "0=W,1=N1,2=N2,3=N3,5=REM"
_SPELLINGS = {
    "stage": "W N1 N2 N3 REM",
    "code": "0 1 2 3 5",
    "rk": "S0 S1 S2 S3 REM",
    "en": "Wake N1 N2 N3 REM",
    "fr": "\xc9veil N1 N2 N3 REM",
    "de": "Wach N1 N2 N3 REM",
    "luna": "wake NREM1 NREM2 NREM3 R",
    "own": "Vigile Phase_1 Phase_2 Phase_3 Phase_P",
    "nsrr": "Wake|0 Stage_1_sleep|1 Stage_2_sleep|2 Stage_3_sleep|3 REM_sleep|5",
}


def rows(form, *, header="", runs=False, first=0, every_s=30, start=START, event=None):
    """A row for each epoch or each run of a stage, and the row ``event`` within every other epoch.

    ``form`` sees the stage in each spelling, its number ``n``, ``s`` and ``end`` in seconds, its ``length``,
    ``at`` and ``until`` as clock times, and ``day`` as a spreadsheet's number.
    """
    stages = [NIGHT[time_s // 30] for time_s in range(0, DURATION_S, every_s)]
    parts = [(stage, every_s * len([*run])) for stage, run in groupby(stages)]
    parts = parts if runs else [(stage, every_s) for stage in stages]
    onsets_s = accumulate((length_s for _, length_s in parts), initial=0)
    lines = []
    for n, ((stage, length_s), onset_s) in enumerate(zip(parts, onsets_s, strict=False)):
        index = _SPELLINGS["stage"].split().index(stage)
        names = {key: words.split()[index].replace("_", " ") for key, words in _SPELLINGS.items()}
        for each, s, length in [(form, onset_s, length_s), (event, onset_s + 4, 24)][
            : 1 + bool(event and n % 2)
        ]:
            at = start + timedelta(seconds=s)
            day = (at.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)
            times = {"s": s, "ms": 1000 * s, "end": s + length, "length": length, "at": at, "day": day}
            extra = {"until": at + timedelta(seconds=length), "share": day % 1, "unix": at.timestamp()}
            lines += [each.format(n=n + 1, **names, **times, **extra)] * (n >= first)
    return header + "\n".join(lines) + "\n"


def remlogic(header, time="{at:%H:%M:%S}", stage="{rk}", **options):
    above = "RemLogic Event Export\nRecording Date:\t04/03/2024\n\nEvents Included:\nSLEEP-S0\nSLEEP-S1\n\n"
    form, event = (f"{stage}\t{time}\t{name}\t{{length}}" for name in ("SLEEP-{rk}", "MCAP-A1"))
    return rows(form, header=f"{above}{header}\n", event=event, **options)


def nox(header, stage, clock="%d/%m/%Y %H:%M:%S", event="Movement"):
    form, event = (f"{{at:{clock}}},{{until:{clock}}},{name},{{length}}," for name in (stage, event))
    return rows(form, header=f"{header},\n[],[],[],[s],\n", event=event)


def nsrr_xml():
    def event(kind, concept):
        return (
            f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{concept}</EventConcept>"
            "<Start>{s}.0</Start><Duration>{length}.0</Duration></ScoredEvent>"
        )

    events = rows(event("Stages|Stages", "{nsrr}"), runs=True, event=event("Limb|Limb", "Movement|6"))
    whole = event("", "Recording Start Time").format(s=0, length=DURATION_S)
    return (
        '<?xml version="1.0" encoding="UTF-8" standalone="no"?>\n<PSGAnnotation><EpochLength>30</EpochLength>'
        f"<ScoredEvents>{whole}{events}</ScoredEvents></PSGAnnotation>"
    )


def profusion_xml(epoch_s=30):
    return (
        f"<CMPStudyConfig><EpochLength>{epoch_s}</EpochLength><ScoredEvents><ScoredEvent><Name>Hypopnea</Name>"
        "<Start>3</Start><Duration>20</Duration></ScoredEvent></ScoredEvents><SleepStages>"
        f"{rows('<SleepStage>{code}</SleepStage>', every_s=epoch_s)}</SleepStages></CMPStudyConfig>"
    )


def scoringhero():
    form = '{{"epoch": {n}, "start": {s}, "end": {end}, "stage": "{en}", "digit": 1, "channels": []}}'
    return json.dumps([[json.loads(line) for line in rows(form).splitlines()], [{"event": "Artefact"}]])


def annotated_edf(start=START, *, anonymous=False):
    """It has a note in Latin-1."""
    notes = [edfio.EdfAnnotation(30 * n, 30, f"Sleep stage {stage}") for n, stage in enumerate(NIGHT)]
    notes += [edfio.EdfAnnotation(5, None, "T_r zu"), edfio.EdfAnnotation(62, 25, "Artifact")]
    recording = edfio.Recording(startdate=None if anonymous else start.date())
    content = edfio.Edf([], annotations=notes, recording=recording, starttime=start.time()).to_bytes()
    return content.replace(b"T_r", b"T\xfcr")


def embla_xml():
    form = (
        '<Event><Type dt:dt="string">NAME</Type><StartTime>{at:%Y-%m-%dT%H:%M:%S.%f}</StartTime>'
        "<StopTime>{until:%Y-%m-%dT%H:%M:%S.%f}</StopTime></Event>"
    )
    events = rows(form.replace("NAME", "SLEEP-{rk}"), event=form.replace("NAME", "AROUSAL"))
    return (
        f'<EventExport xmlns:dt="urn:schemas-microsoft-com:datatypes"><Events>{events}</Events></EventExport>'
    )


def alice_rml(user=None, rules="NeuroAdultAASMStaging"):
    """The machine, which comes first, finds nothing but wake."""
    user = rows('<Stage Type="{luna}" Start="{s}" />', runs=True) if user is None else user
    stagings = {"MachineStaging": '<Stage Type="Wake" Start="0" />', "UserStaging": user}
    return (
        '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd"><ScoringData><Events>'
        '<Event Family="Neuro" Type="Arousal" Start="3" Duration="9" /></Events><StagingData>'
        + "".join(f"<{who}><{rules}>{stages}</{rules}></{who}>" for who, stages in stagings.items())
        + "</StagingData></ScoringData></PatientStudy>"
    ).replace("NREM", "NonREM")


def wonambi_xml(**stage_by_rater):
    form = "<epoch><epoch_start>{s}</epoch_start><epoch_end>{end}</epoch_end><stage>NAME</stage></epoch>"
    raters = (
        f'<rater name="{name}"><events/><stages>{rows(form.replace("NAME", stage))}</stages></rater>'
        for name, stage in stage_by_rater.items()
    )
    return f'<annotations version="5">{"".join(raters)}</annotations>'
