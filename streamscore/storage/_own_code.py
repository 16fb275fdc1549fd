"""Imports what ``python:MODULE:NAME`` names.

Such text may come from the command line, a ward file or a Python argument. Never pass on one that was read
from a recording, a model file or the network.
"""

import sys
import threading
import traceback
from importlib import import_module, invalidate_caches
from pathlib import Path
from typing import Any

from streamscore.core._errors import StreamscoreError
from streamscore.storage._text import printable

_PREFIX = "python:"
_importing = threading.RLock()
# The file and its time of change, for each module that was found in a folder.
_imported: dict[str, tuple[Path, int]] = {}


def names_code(text: object) -> bool:
    return isinstance(text, str) and text.lower().startswith(_PREFIX)


def anchored(text: str, folder: Path) -> str:
    """The same, but found from ``folder`` by a process that works elsewhere."""
    own_folder, module, name = _parse(text)
    return f"{_PREFIX}{folder.absolute() / own_folder / module}:{name}"


def short_name(text: str) -> str:
    """``MODULE.NAME``, which can be stored and shown, as nothing would take it for code to import."""
    return ".".join(_parse(text)[1:])


def import_code(text: str) -> Any:
    folder, module, name = _parse(text)
    try:
        found = _import(folder.absolute(), module)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise StreamscoreError(
                f"There is no module {module} in {folder.absolute()}, nor is one installed."
            ) from None
        raise StreamscoreError(f"Importing {module} raised {describe_exception(error)}.") from error
    if not hasattr(found, name):
        raise StreamscoreError(f"{getattr(found, '__file__', None) or module} has nothing named {name}.")
    return getattr(found, name)


def describe_exception(error: BaseException) -> str:
    """Its kind, its text and the line of the user's code that it came through."""
    frames = traceback.extract_tb(error.__traceback__)
    libraries = (str(Path(__file__).parents[1]), sys.prefix, sys.base_prefix, "<")
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    text = printable(" ".join(str(error).split()).rstrip("."), 160)
    return f"{type(error).__name__}{': ' * bool(text)}{text}{place}"


def _parse(text: str) -> tuple[Path, str, str]:
    place, _, name = text[len(_PREFIX) :].rpartition(":")
    path = Path(place.removesuffix(".py")).expanduser()
    if not name.isidentifier() or not all(path.name.split(".")):
        raise StreamscoreError(
            f"'{printable(text, 200)}' is not python:MODULE:NAME, such as python:mine:predict for the "
            "function predict in mine.py."
        )
    return path.parent, path.name, name


def _import(folder: Path, module: str) -> Any:
    file = folder / f"{module.replace('.', '/')}.py"
    with _importing:
        is_there = file.is_file() or (folder / module.partition(".")[0]).is_dir()
        if is_there and sys.path[:1] != [str(folder)]:
            sys.path.insert(0, str(folder))
        # A notebook or a Dask worker outlives an edit, and may meet the same name in another folder.
        if file.is_file() and (module in _imported or module not in sys.modules):
            version = file, file.stat().st_mtime_ns
            if _imported.get(module) != version:
                sys.modules.pop(module, None)
            _imported[module] = version
        invalidate_caches()
        return import_module(module)
