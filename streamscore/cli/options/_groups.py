from streamscore.core._options import Group

__all__ = ["Group"]
