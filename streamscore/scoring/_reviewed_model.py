"""Which model a night was reviewed with, so that its report shows the stages that the reviewer saw."""

import logging
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.scoring._models import find_model
from streamscore.storage._corrections import Review
from streamscore.storage._own_code import names_code
from streamscore.storage._text import printable

_log = logging.getLogger(__name__)


def reviewed_model(review: Review) -> str | None:
    """What ``--model`` would be for that model. None for a recording's own stages, or a model that is gone.

    Corrections travel with their night, so nothing in them may lead to someone's Python code.
    """
    if review.model is None:
        return None
    if review.model_file is None and _is_shipped(review.model):
        return review.model
    file = Path(review.model_file or "")
    if file.is_absolute() and file.is_file():
        return str(file)
    _log.warning(
        "This night was reviewed with the model %s: give it as --model to get the stages that were on show.",
        printable(review.model_file or review.model, 200),
    )
    return None


def _is_shipped(name: str) -> bool:
    try:
        return not names_code(name) and find_model(name) != Path(name)
    except (StreamscoreError, OSError):
        return False
