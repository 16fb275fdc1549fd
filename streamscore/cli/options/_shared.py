"""The options that commands share."""

from typing import Annotated

from streamscore.core._options import Option
from streamscore.scoring._options import LeadOptions, ModelOption, ModeOption

__all__ = ["JsonOption", "LeadOptions", "ModeOption", "ModelOption"]

JsonOption = Annotated[bool, Option("Print JSON.", name="json")]
