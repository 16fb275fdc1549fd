"""The model file: a zip archive of ``model.json`` and plain ``.npy`` arrays. Nothing in it is pickled."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._stager import ModelMargins
from streamscore.storage._atomic import replace_atomically

FORMAT = "streamscore-model"
VERSION = 1
_HEADER = "model.json"
_MAX_UNPACKED_BYTES = 2**30


@dataclass(frozen=True, kw_only=True)
class ModelFile:
    """``kind`` selects the code that reads ``settings`` and ``arrays``."""

    kind: str
    name: str
    features: tuple[str, ...]
    settings: Mapping[str, Any]
    arrays: Mapping[str, NDArray[Any]]

    @property
    def margins(self) -> ModelMargins:
        """What ``settings`` of any kind hold under "margins"."""
        try:
            return {
                decisions: {key: (float(low), float(high)) for key, (low, high) in offsets.items()}
                for decisions, offsets in self.settings.get("margins", {}).items()
            }
        except (AttributeError, TypeError, ValueError) as error:
            raise StreamscoreError(
                f"The margins of the model {self.name} are damaged: fit it again."
            ) from error


def write_model_file(path: Path, model: ModelFile) -> None:
    """The same model always gives the same bytes."""
    header = {
        "format": FORMAT,
        "version": VERSION,
        "kind": model.kind,
        "name": model.name,
        "features": model.features,
        "settings": model.settings,
    }
    with replace_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_entry(_HEADER), json.dumps(header, indent=1, allow_nan=False))
        for name, array in model.arrays.items():
            with archive.open(_entry(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_model_file(path: Path) -> ModelFile:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise StreamscoreError(f"{path} unpacks to more than 1 GiB, the limit for a model file.")
            header = json.loads(archive.read(_HEADER))
            if header["format"] != FORMAT:
                raise KeyError("format")
            if header["version"] > VERSION:
                raise StreamscoreError(
                    f"{path} is a model file of version {header['version']}, and this release reads up to "
                    f"version {VERSION}: update streamscore."
                )
            return ModelFile(
                kind=str(header["kind"]),
                name=str(header["name"]),
                features=tuple(header["features"]),
                settings=header["settings"],
                arrays={
                    name.removesuffix(".npy"): _read_array(archive, name)
                    for name in archive.namelist()
                    if name.endswith(".npy")
                },
            )
    except StreamscoreError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, MemoryError, TypeError, ValueError) as error:
        raise StreamscoreError(
            f"{path} is not a streamscore model file, or is damaged: "
            + naming("{model} takes a file that `streamscore train` wrote.")
        ) from error


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)
    entry.compress_type = zipfile.ZIP_DEFLATED
    return entry


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)
