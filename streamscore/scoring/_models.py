"""Finds a model by name or path, and loads it without importing the code of any other."""

from collections.abc import Callable
from importlib import import_module, resources
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._messages import Mode
from streamscore.core._options import flag_of
from streamscore.storage._model_file import read_model_file
from streamscore.storage._own_code import import_code, names_code, short_name

if TYPE_CHECKING:
    from streamscore.core._stager import SleepModel
    from streamscore.depth._model import DepthModel

Model: TypeAlias = "SleepModel | DepthModel"
# A name, a path, python:MODULE:NAME, or the user's function, class or object.
ModelArgument: TypeAlias = str | PathLike[str] | Callable[..., Any]

DEFAULT_MODELS: dict[Mode, str] = {"sleep": "sleep-v3", "anesthesia": "depth-v3"}

# Models that need no file of ours. Each module has ``create()``.
_BUILT_IN = {"gssc": "sleep._gssc", "xing": "methods._xing"}
# The kinds of model file. Each module has ``load(model_file)``.
_KINDS = {
    "sleep": "sleep._model",
    "sleep-2": "sleep._model",
    "sleep-3": "sleep._model",
    "depth": "depth._model",
    "method": "methods._catalogue",
}


def load_model(name_or_path: ModelArgument | None = None, mode: Mode | None = None) -> Model:
    """Load what ``--model`` and ``--mode`` ask for. It may run code, so never pass it a stored name."""
    if mode is not None and mode not in DEFAULT_MODELS:
        raise StreamscoreError(
            f"There is no mode {mode!r}: " + naming("{mode} takes ") + f"{' or '.join(DEFAULT_MODELS)}."
        )
    model = _load(DEFAULT_MODELS[mode or "sleep"] if name_or_path is None else name_or_path)
    if mode is not None and model.mode != mode:
        raise StreamscoreError(
            (f"The model {model.name} is for " + flag_of("mode", model.mode))
            + (f", not {mode}: " + naming("change {mode} or {model}."))
        )
    return model


def shipped_model(name: str) -> "Model | None":
    """For a name that was stored or received, and so must lead to no file or code of the user's."""
    return _load(name) if name in _shipped_files() else None


def _load(name_or_path: ModelArgument) -> Model:
    if not isinstance(name_or_path, str | PathLike) or names_code(name_or_path):
        return _load_code(name_or_path)
    path = find_model(name_or_path)
    if path is None:
        built_in: Model = _module(_BUILT_IN[str(name_or_path)]).create()
        return built_in
    if path.suffix.lower() == ".onnx":
        from streamscore.scoring.own._onnx import load_onnx

        return load_onnx(path)
    stored = read_model_file(path)
    if stored.kind not in _KINDS:
        raise StreamscoreError(
            f"{path} holds a model of the unknown kind {stored.kind!r}: update streamscore."
        )
    try:
        model: Model = _module(_KINDS[stored.kind]).load(stored)
    except (KeyError, IndexError, TypeError) as error:
        raise StreamscoreError(f"The model file {path} is damaged ({error!r}): fit it again.") from error
    return model


def _load_code(code: Any) -> Model:
    from streamscore.scoring.own._model import OwnModel

    return OwnModel(import_code(code), short_name(code)) if isinstance(code, str) else OwnModel(code)


def find_model(name_or_path: str | PathLike[str]) -> Path | None:
    """The model's file, or None for a model that needs none."""
    if isinstance(name_or_path, str) and (name_or_path in _BUILT_IN or names_code(name_or_path)):
        return None
    shipped = _shipped_files()
    if isinstance(name_or_path, str) and name_or_path in shipped:
        return shipped[name_or_path]
    if Path(name_or_path).is_file():
        return Path(name_or_path)
    names = ", ".join(sorted([*shipped, *_BUILT_IN]))
    raise StreamscoreError(
        f"There is no model {str(name_or_path)!r}: "
        + naming("{model} takes ")
        + f"{names}, a file that `streamscore train` wrote, an .onnx file or python:MODULE:NAME."
    )


def _shipped_files() -> dict[str, Path]:
    return {path.stem: path for path in Path(str(resources.files("streamscore.models"))).glob("*.npz")}


def _module(name: str) -> Any:
    return import_module(f"streamscore.{name}")
