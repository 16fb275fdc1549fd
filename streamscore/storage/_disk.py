"""What each system needs for files to be private, and to survive a power cut."""

import ctypes
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

# From this many files on, one sync of their whole file system costs less than one for each.
_MANY_FILES = 24
# Full access for the owner, the system and its administrators; inherited by what a folder holds.
_WINDOWS_OWNER_ONLY = "D:P(A;OICI;FA;;;OW)(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)"
_WINDOWS_ACCESS_LIST = 4


def make_private_folder(folder: Path) -> None:
    for missing in reversed([each for each in (folder, *folder.parents) if not each.is_dir()]):
        missing.mkdir(mode=0o700, exist_ok=True)
        restrict_to_owner(missing)


def fingerprint(path: Path) -> tuple[int, int, int, int] | None:
    """Changes whenever the file is written to or replaced. It begins with the inode. None without a file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def restrict_to_owner(path: Path) -> None:
    """Windows ignores the mode that a file is made with. A disk without access lists stays as it is."""
    if sys.platform == "win32":
        security, rules = _library("advapi32"), ctypes.c_void_p()
        if security.ConvertStringSecurityDescriptorToSecurityDescriptorW(
            _WINDOWS_OWNER_ONLY, 1, ctypes.byref(rules), None
        ):
            security.SetFileSecurityW(str(path), _WINDOWS_ACCESS_LIST, rules)
            _library("kernel32").LocalFree(rules)


def sync_files(descriptors: Sequence[int]) -> None:
    """Write open files, all of one file system, through to the disk."""
    if sys.platform == "linux" and len(descriptors) >= _MANY_FILES:
        if _library(None).syncfs(descriptors[0]):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return
    for descriptor in descriptors:
        os.fsync(descriptor)
    if sys.platform == "darwin" and descriptors:
        import fcntl

        # There fsync ends in the drive's cache. This empties all of that, where the file system can.
        with suppress(OSError):
            fcntl.fcntl(descriptors[-1], fcntl.F_FULLFSYNC)


def sync_folder(folder: Path) -> None:
    """Without this, a power cut can lose a new file's name although its content was synced."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        with suppress(OSError):  # Some file systems cannot sync folders.
            sync_files([descriptor])
        os.close(descriptor)


@cache
def _library(name: str | None) -> ctypes.CDLL:
    if sys.platform == "win32":
        return ctypes.WinDLL(name)
    else:  # noqa: RET505 (mypy follows sys.platform through else only)
        return ctypes.CDLL(name, use_errno=True)
