"""Find the core, time and stochastic files of an SMPS model, from one of them or from an index that lists them."""

import re
from pathlib import Path
from typing import TypeAlias

from voltbound.digital.errors import InputError
from voltbound.formats.decoding import COMPRESSED_SUFFIXES, plain_name
from voltbound.formats.source import Source, numbered_lines
from voltbound.parsing.words import shortened

_PARTS = {"core": (".cor", ".core"), "time": (".tim", ".time"), "stochastic": (".sto", ".stoch", ".stoc")}
_INDEX = ".smps"
# A core is an MPS file, and is sometimes named as one.
_PLAIN_CORE = ".mps"
# A message lists this many files.
_LISTED_FILES = 5
_QUOTED_OR_WORD = re.compile(r""""([^"]+)"|'([^']+)'|([^\s,;]+)""")

# The files of one folder, by their extension.
_Folder: TypeAlias = dict[str, list[Path]]


def find_files(given: Source) -> list[Path]:
    """Return the paths of the core, time and stochastic files."""
    path = Path(given.path)
    if _suffix_of(path) == _INDEX:
        return _listed_files(given)
    folder, own = _folder_of(path), _part_of(path)
    found = {part: path if part == own else _namesake(path, part, folder) for part in _PARTS}
    stochastic = found["stochastic"] or _only_user(path, str(own), folder)
    core, time = (found[part] or _shared_file(given, stochastic, part, folder) for part in ("core", "time"))
    return [core, time, stochastic]


def stands_for_model(file: Path) -> bool:
    """Whether a file is the one by which its model is counted, when a whole folder is read.

    That is the core if the stochastic file has its name, or else an index with that name, or else the stochastic file.
    """
    folder = _folder_of(file)
    kinds = {_part_of(other) or _suffix_of(other) for files in folder.values() for other in _same_stem(file, files)}
    if {"core", "stochastic"} <= kinds:
        return _part_of(file) == "core"
    if _INDEX in kinds:
        return _suffix_of(file) == _INDEX
    return _part_of(file) == ("stochastic" if _files(folder, "stochastic") else "core")


def stem_of(path: Path) -> str:
    return plain_name(path).stem


def _suffix_of(path: Path) -> str:
    return plain_name(path).suffix.lower()


def _part_of(path: Path) -> str | None:
    suffix = _suffix_of(path)
    return next((part for part, suffixes in _PARTS.items() if suffix in suffixes), None)


def _folder_of(path: Path) -> _Folder:
    folder: _Folder = {}
    try:
        for file in sorted(path.parent.iterdir()):
            if not file.name.startswith("._"):  # macOS leaves such a twin beside each file of an archive
                folder.setdefault(_suffix_of(file), []).append(file)
    except OSError as error:
        raise InputError(f"cannot look for its other files: {error.strerror}", str(path)) from None
    return folder


def _files(folder: _Folder, part: str) -> list[Path]:
    return [file for suffix in _PARTS[part] for file in folder.get(suffix, [])]


def _same_stem(path: Path, files: list[Path]) -> list[Path]:
    stem = stem_of(path)
    alike = [file for file in files if stem_of(file).lower() == stem.lower()]
    return [file for file in alike if stem_of(file) == stem] or alike


def _namesake(path: Path, part: str, folder: _Folder) -> Path | None:
    found = _same_stem(path, _files(folder, part))
    if len(found) > 1:
        raise InputError(f"both {found[0].name} and {found[1].name} could be its {part} file; keep one", str(path))
    return found[0] if found else None


def _starts(file: Path, stochastic: Path) -> bool:
    """Whether a stochastic file's name extends another file's. farm2-16 extends farm2, but farm20 does not."""
    stem, longer = stem_of(file).lower(), stem_of(stochastic).lower()
    return longer.startswith(stem) and not (stem[-1:].isdigit() and longer[len(stem) :][:1].isdigit())


def _candidates(stochastic: Path, part: str, folder: _Folder) -> list[Path]:
    """The core or time files that a stochastic file may use: those with the longest name that it extends, or all."""
    files = _files(folder, part)
    plain = folder.get(_PLAIN_CORE, []) if part == "core" else []
    for group in (files, plain):
        if fitting := [file for file in group if _starts(file, stochastic)]:
            longest = max(len(stem_of(file)) for file in fitting)
            return [file for file in fitting if len(stem_of(file)) == longest]
    return files


def _shared_file(given: Source, stochastic: Path, part: str, folder: _Folder) -> Path:
    """Return the core or time file, when none has the name of the given file."""
    found = _candidates(stochastic, part, folder)
    if not found:
        raise _missing(Path(given.path), part)
    if len(found) > 1:
        cause = (
            f"its {part} file could be any of {_listing(found)}; list the three files in an .smps file, and give that"
        )
        raise given.error(cause, None)
    if not _starts(found[0], stochastic):
        given.note(f"{found[0].name} is taken as its {part} file, being the only one in the folder", None)
    return found[0]


def _only_user(path: Path, part: str, folder: _Folder) -> Path:
    """Return the one stochastic file that uses this core or time file."""
    users = [file for file in _files(folder, "stochastic") if _candidates(file, part, folder) == [path]]
    if not users:
        raise _missing(path, "stochastic")
    if len(users) > 1:
        cause = f"several stochastic files share this {part} file: {_listing(users)}; give the one to solve instead"
        raise InputError(cause, str(path))
    return users[0]


def _missing(path: Path, part: str) -> InputError:
    return InputError(f"its {part} file is missing: expected {stem_of(path)}{_PARTS[part][0]} beside it", str(path))


def _listing(files: list[Path]) -> str:
    more = f" and {len(files) - _LISTED_FILES} more" if len(files) > _LISTED_FILES else ""
    return ", ".join(file.name for file in files[:_LISTED_FILES]) + more


def _listed_files(index: Source) -> list[Path]:
    """Read an index. Extensions tell the files apart, and those with other extensions are in the usual order."""
    listed: list[tuple[Path, int]] = []
    for line, text in numbered_lines(index.text):
        if not (text := text.strip()) or text[0] in "*#":
            continue
        names = [text] if _located(index, text) else ["".join(found) for found in _QUOTED_OR_WORD.findall(text)]
        for name in names:
            if not (path := _located(index, name)):
                absent = text if len(names) > 1 and not _part_of(Path(name)) else name
                cause = f"cannot find {shortened(absent)!r}; an .smps file lists the core, time and stochastic files"
                raise index.error(cause, line)
            if len(listed) == len(_PARTS):
                raise index.error(f"{path.name} is a fourth file; list one core, time and stochastic file each", line)
            listed.append((path, line))
    found: dict[str, Path] = {}
    for path, line in sorted(listed, key=lambda entry: _part_of(entry[0]) is None):
        part = _part_of(path) or next(part for part in _PARTS if part not in found)
        if part in found:
            raise index.error(f"{path.name} is a second {part} file, after {found[part].name}; list one", line)
        found[part] = path
    if missing := [part for part in _PARTS if part not in found]:
        raise index.error(f"the {missing[0]} file is not listed", listed[-1][1] if listed else 1)
    return [found[part] for part in _PARTS]


def _located(index: Source, name: str) -> Path | None:
    """Find a listed file from the index's folder. It may have been compressed since, or come from Windows."""
    path = Path(index.path).parent / name.replace("\\", "/")
    try:
        if path.is_file():
            return path
        spellings = [path.name.lower() + suffix for suffix in ("", *COMPRESSED_SUFFIXES)]
        found = [file for file in path.parent.iterdir() if file.name.lower() in spellings and file.is_file()]
    except (OSError, ValueError):  # no such folder, or no valid name
        return None
    return found[0] if len(found) == 1 else None
