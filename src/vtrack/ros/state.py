"""What a node keeps on disk so as to carry on after it has been killed."""

import json
import os
from pathlib import Path
from typing import Any

from vtrack.errors import InputError

STATE_FOLDER = ".state"
STATE_VERSION = 1


class StateFile:
    """A mapping that is replaced whole or not at all. Without a folder, nothing is kept."""

    def __init__(self, folder: Path | None, name: str) -> None:
        self._path = folder / f"{name}.json" if folder else None

    def read(self) -> dict[str, Any]:
        if not self._path or not self._path.exists():
            return {}
        try:
            stored = json.loads(self._path.read_text(encoding="utf-8"))
            if stored["format_version"] == STATE_VERSION:
                return dict(stored["state"])
        except (ValueError, KeyError, TypeError):
            pass
        raise InputError(f"{self._path}: is damaged, or of another version of vtrack. Choose another --out.")

    def write(self, state: dict[str, Any]) -> None:
        if not self._path:
            return
        self._path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._path.with_suffix(".part")
        with draft.open("w", encoding="utf-8") as file:
            json.dump({"format_version": STATE_VERSION, "state": state}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
