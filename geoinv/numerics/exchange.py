"""Replacing several files of a folder at one instant.

No system renames several files at once, but Linux and macOS can exchange two folders. A twin of the
folder, made of hard links, stands in for it while its files are replaced. The folder itself then
comes back, so that a shell or a program that is inside it notices nothing.
"""

import ctypes
import os
import shutil
import sys
from collections.abc import Callable
from itertools import islice
from pathlib import Path

_HERE, _EXCHANGE = -100, 2
_MOST_LINKS = 5000


def _exchange(first: Path, second: Path) -> None:
    library = None if sys.platform == "win32" else ctypes.CDLL(None, use_errno=True)
    if library and hasattr(library, "renameat2"):
        failed = library.renameat2(_HERE, bytes(first), _HERE, bytes(second), _EXCHANGE)
    elif library and hasattr(library, "renamex_np"):
        failed = library.renamex_np(bytes(first), bytes(second), _EXCHANGE)
    else:
        raise OSError("This system cannot exchange folders.")
    if failed:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _twin_of(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.geoinv-twin")


def change_at_once(folder: Path, change: Callable[[Path], None]) -> None:
    """Apply a `change`, which only renames and removes, to a folder.

    Where folders cannot be exchanged, it is applied in the open.
    """
    folder = folder.resolve()
    if folder == folder.parent or next(islice(folder.rglob("*"), _MOST_LINKS, None), None):
        change(folder)
        return
    twin = _twin_of(folder)
    shutil.rmtree(twin, ignore_errors=True)
    try:
        shutil.copytree(folder, twin, symlinks=True, copy_function=os.link)
        change(twin)
        _exchange(folder, twin)
    except OSError:
        change(folder)
    else:
        change(twin)
        _exchange(folder, twin)
    finally:
        shutil.rmtree(twin, ignore_errors=True)
