"""An `.export` file: which file stands behind each unit."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

from calorx.errors import InputError
from calorx.text import read_text, relative_to

_ENTRY = re.compile(r"[FR]\s+(\S+)\s+(.+?)\s+([DRC]+)(?:\s+(\d+))?", re.IGNORECASE)
_BASES = ("base", "bhdf")


@dataclass(frozen=True)
class Entry:
    path: Path
    unit: int = 0
    zipped: bool = False


@dataclass
class Files:
    """A study's files. `beside` are copied next to the run under their own names."""

    commands: list[Entry] = field(default_factory=list)
    inputs: dict[int, Entry] = field(default_factory=dict)
    outputs: dict[int, Entry] = field(default_factory=dict)
    beside: list[Entry] = field(default_factory=list)
    base_in: Path | None = None
    base_out: Path | None = None
    folder_out: Path | None = None
    # For a lone .comm: the mesh, whatever unit is asked for, and the folder that it runs in.
    mesh: Path | None = None
    home: Path | None = None

    @property
    def read(self) -> list[Path]:
        return [own.path for own in (*self.commands, *self.inputs.values(), *self.beside)] + (
            [self.mesh] if self.mesh else []
        )


def study_files(path: Path, mesh: Path | None) -> Files:
    path = path.absolute()
    files = Files([Entry(path, 1)], home=path.parent) if path.suffix.lower().startswith(".com") else _read_export(path)
    files.mesh = mesh and mesh.absolute()
    return files


def _read_export(path: Path) -> Files:
    files = Files()
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if not line or line.startswith("#") or line.split()[0].upper() in ("P", "A", "N"):
            continue
        source = f"{path}, line {number}"
        if not (entry := _ENTRY.fullmatch(line)):
            raise InputError(f"{line[:60]!r} is not an entry. Write it as: F comm study.comm D 1", source=source)
        kind, flags, unit = entry[1].lower(), entry[3].upper(), int((entry[4] or "0")[:6])
        try:
            own = Entry(_located(path.parent, entry[2], must_exist="D" in flags), unit, "C" in flags)
        except InputError as error:
            error.source = source
            raise
        if kind in _BASES:
            files.base_in = own.path if "D" in flags else files.base_in
            files.base_out = own.path if "R" in flags else files.base_out
        elif kind == "comm":
            files.commands.append(own)
        elif unit == 0 and "D" in flags:
            files.beside.append(own)
        elif kind == "repe":
            files.folder_out = own.path
        elif "D" in flags:
            files.inputs[unit] = own
        elif unit:
            files.outputs[unit] = own
    if not files.commands:
        raise InputError("it names no command file. Add a line: F comm study.comm D 1", source=str(path))
    return files


def _located(folder: Path, name: str, *, must_exist: bool) -> Path:
    """Studies move between machines with their absolute paths: a file that is not there is sought beside the export."""
    path = relative_to(folder, name.strip('"'))
    beside = folder / PureWindowsPath(name.strip('"')).name
    return beside if must_exist and not os.path.exists(path) and os.path.exists(beside) else path
