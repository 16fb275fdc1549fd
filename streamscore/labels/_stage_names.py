"""The spellings of sleep stages, and the integer codes that stand for them."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.storage._text import printable

_log = logging.getLogger(__name__)

UNSCORED = "?"
EXAMPLE_CODES = "0=W,1=N1,2=N2,3=N3,4=REM"
# Profusion, the NSRR and Snooz keep Rechtschaffen and Kales's numbers.
PROFUSION_CODES = dict(
    zip("0123456789", ("W", "N1", "N2", "N3", "N3", "REM", "MT", *UNSCORED * 3), strict=True)
)
_SPELLINGS = {
    "W": "w wk wake awake wakefulness waking wakestate s0 wach eveil ?veil veil veille",
    "N1": "n1 s1 nrem1 nonrem1 nonremsleepn1",
    "N2": "n2 s2 nrem2 nonrem2 nonremsleepn2",
    "N3": "n3 s3 nrem3 nonrem3 n4 s4 nrem4 nonrem4 n34 s34 sws slowwave deep slowwavesleep tiefschlaf "
    "nonremsleepn3 nonremsleepn4",
    "REM": "r rem sr sp paradoxal",
    "MT": "m mt mvt movement movementtime mouvement bewegung",
    "S": "s sleep asleep",
    UNSCORED: "? u un uns unscored notscored unstaged unknown undefined na nan none null "
    "a art artefact artifact artefakt inconclusive nostage nonscore noncote unbewertet nichtbewertet "
    "unscoredepoch",
}
_STAGES = {spelling: stage for stage, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_NUMBERED = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "34": "N3"}
_NUMBERED |= {"i": "N1", "ii": "N2", "iii": "N3", "iv": "N3"}
_AROUND_STAGE = re.compile(
    r"^(sleep|schlaf|sommeil)?(stage|stadium|stade(desommeil)?)?|(sleep|schlaf|stage)$"
)
_PAIR = re.compile(r"(-?\d+)\s*[:=]\s*(.+?)\s*(?=[,;]|\s-?\d+\s*[:=]|$)")


def stage_named(text: str) -> str | None:
    """The stage of "N2", "Sleep stage 2", "sleep_s2" or "Stage 2 sleep|2", and None for any other text."""
    # In EDF+, "@@" links a note to a channel. The NSRR's first files name an ontology, as in "SRO:Wake".
    key = re.sub(r"^\s*s[dr]o:|(\||@@).*|[^\w?]|_", "", without_accents(text).casefold())
    key = key.replace("rapideyemovement", "rem")
    if not key:
        return UNSCORED if text.strip() in ("", "-", "--", ".") else None
    if key in _STAGES:
        return _STAGES[key]
    bare = _AROUND_STAGE.sub("", key)
    return _STAGES.get(bare) or (_NUMBERED.get(bare) if re.search("stag|stad", key) else None)


def without_accents(text: str) -> str:
    return "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))


def code_of(text: str) -> int | None:
    """numpy and spreadsheets write the code 2 as 2.000e+00 or 2,0."""
    try:
        number = float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None
    return int(number) if number.is_integer() else None


def parse_stage_codes(option: str) -> dict[str, str]:
    codes: dict[str, str] = {}
    for pair in _pairs(option):
        code, _, name = pair.partition("=")
        stage = stage_named(name) if code and name else None
        if stage is None or codes.setdefault(code_key(code), stage) != stage:
            raise StreamscoreError(
                f"--stage-codes cannot use '{printable(pair)}': give each code one of W, N1, N2, N3, REM, MT "
                f"or ? (unscored), as in {EXAMPLE_CODES}."
            )
    return codes


def _pairs(option: str) -> Iterator[str]:
    """Names may have spaces, so spaces part pairs only where no comma does."""
    for part in re.split("[,;]", option):
        part = re.sub(r"\s*=\s*" if "=" in part else r"\s*:\s*", "=", part.strip())
        if part.count("=") > 1:
            yield from re.split(r"\s*\n", re.sub(r"(=\S+)\s+", r"\1\n", part))
        elif part:
            yield part


def codes_in_legend(remarks: Iterable[str]) -> dict[str, str]:
    """The codes that a file explains itself, as in "# 0: Wake, 1: N1"."""
    pairs = [(code, stage_named(name)) for remark in remarks for code, name in _PAIR.findall(remark)]
    return {code_key(code): stage for code, stage in pairs if stage}


def translate(texts: Iterable[str], codes: Mapping[str, str], path: Path) -> dict[str, str | None]:
    """The stage of each distinct text, or None if it is no stage. Integers are never guessed."""
    stages = {text: codes.get(code_key(text)) for text in texts}
    numbers = {text: code for text in stages if not stages[text] and (code := code_of(text)) is not None}
    stages |= {text: stages[text] or stage_named(text) for text in stages if text not in numbers}
    if not numbers:
        return stages
    values = sorted(set(numbers.values()))
    listed = ", ".join(map(str, values[:12]))
    if not any(code_of(code) is not None for code in codes):
        # Rechtschaffen and Kales number the depths of sleep and name the rest. Where REM has no name,
        # a 4 may be REM.
        named = set(stages.values())
        certain = range(5) if "REM" in named else range(1, 4) if "W" in named else range(0)
        if all(value in certain for value in values):
            return stages | {text: _NUMBERED[str(code)] for text, code in numbers.items()}
        raise StreamscoreError(
            f"{path} gives stages as the numbers {listed}, which data sets use differently: say what they "
            f"mean with --stage-codes, such as {EXAMPLE_CODES}."
        )
    # Every data set that has codes outside 0 to 5 uses them for artifacts and unscored epochs.
    if any(0 <= value <= 5 for value in values) or (min(values) > 9 and not any(stages.values())):
        raise StreamscoreError(
            f"{path} has the stage codes {listed}, whose meaning is not given: list every code in "
            "--stage-codes, with ? for unscored."
        )
    _log.warning(
        "%s has the stage codes %s, which --stage-codes does not list: they count as unscored.", path, listed
    )
    return stages | dict.fromkeys(numbers, UNSCORED)


def code_key(text: str) -> str:
    code = code_of(text)
    return " ".join(without_accents(text).casefold().strip("\"' ").split()) if code is None else str(code)
