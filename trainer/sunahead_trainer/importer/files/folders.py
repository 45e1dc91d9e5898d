"""List the files that the user means, some of which may be folders."""

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from sunahead.base.errors import InputError
from sunahead_trainer.importer.files.limits import check_file_count


class ListedFile(NamedTuple):
    """A file to read. One that `is_found` in a folder was not named by the user, and may hold anything."""

    path: Path
    is_found: bool


def list_files(paths: Sequence[Path], ignored: Collection[Path] = ()) -> list[ListedFile]:
    """Each file once, with those of a folder and its subfolders by name. `ignored` files are not taken from those."""
    ignored_paths = {path.resolve() for path in ignored}
    files: dict[Path, ListedFile] = {}
    for path in paths:
        if not path.is_dir():
            files.setdefault(path, ListedFile(path, is_found=False))
            continue
        found = [file for file in _files_in(path) if file.resolve() not in ignored_paths]
        if not found:
            raise InputError(f"{path}: is a folder with no files in it")
        files |= {file: ListedFile(file, is_found=True) for file in found if file not in files}
    return list(files.values())


def is_hidden(parts: Iterable[str]) -> bool:
    """Whether a path is one that a system or a spreadsheet makes for itself."""
    return any(part.startswith((".", "~$", "__MACOSX")) and part not in (".", "..") for part in parts)


def _files_in(folder: Path) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}); give other files")

    files: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not is_hidden([name])]
        files += [Path(parent, name) for name in names if not is_hidden([name])]
        check_file_count(str(folder), len(files))
    return sorted(file for file in files if file.is_file())
