"""A digest of all that a stored result was made from, so that a stale one is never taken for current."""

import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from streamscore.storage._recording import REPORT_FILE, SUMMARY_FILE, is_recording

_WFDB_SUFFIXES = (".hea", ".dat")
_COMPANIONS = (
    (".vhdr", ".ahdr", ".vmrk", ".eeg", ".dat", ".lay"),
    (".set", ".fdt"),
    (".onnx", ".onnx.data"),
    (".tsv", ".json"),
    (".r2a", ".r4a", ".spa"),
)
_PACKAGES_WITHOUT_EFFECT = ("live", "outputs")


def fingerprint(*parts: object) -> str:
    """Digest our own code and ``parts``: a path by the content of its files, the rest by ``repr``."""
    digest = hashlib.sha256(_code_digest())
    for part in parts:
        if isinstance(part, Path):
            for file in _files_of(part):
                with file.open("rb") as content:
                    digest.update(hashlib.file_digest(content, "sha256").digest())
        else:
            digest.update(repr(part).encode(errors="backslashreplace"))
        digest.update(b"\0")
    return digest.hexdigest()


@cache
def _code_digest() -> bytes:
    root = Path(__file__).parents[1]
    digest = hashlib.sha256(np.__version__.encode())
    for source in sorted(root.rglob("*.py")):
        if source.relative_to(root).parts[0] not in _PACKAGES_WITHOUT_EFFECT:
            digest.update(source.read_bytes())
    return digest.digest()


def _files_of(path: Path) -> list[Path]:
    """A recording is a folder, and some formats are spread over files. A missing input has none."""
    if is_recording(path):
        files = sorted((path if path.is_dir() else path.parent).iterdir())
        files = [file for file in files if file.name not in (SUMMARY_FILE, REPORT_FILE)]
    elif path.is_dir():
        files = sorted(path.rglob("*"))
    elif path.suffix.lower() in _WFDB_SUFFIXES or not path.exists():
        files = [path, *_wfdb_files(path.parent / f"{path.stem}.hea", segments=True)]
    else:
        files = [path, path.with_name(f"{path.stem}_description.txt")]
    for suffixes in _COMPANIONS:
        if path.suffix.lower() in suffixes:
            files += [path.with_suffix(suffix) for suffix in suffixes if suffix != path.suffix]
    return [file for file in files if file.is_file()]


def _wfdb_files(header: Path, *, segments: bool) -> Iterator[Path]:
    """Each line of a header begins with the name of a signal file or of a segment."""
    if not header.is_file():
        return
    yield header
    lines = [line.split() for line in header.read_text("latin-1").splitlines()]
    for name in dict.fromkeys(words[0] for words in lines if words and not words[0].startswith("#")):
        yield header.parent / name
        if segments and name != header.stem:
            yield from _wfdb_files(header.parent / f"{name}.hea", segments=False)
