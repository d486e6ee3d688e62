"""The file that a run is saved to and resumed from. `docs/long-runs.md` gives its format."""

import contextlib
import hashlib
import json
import os
from typing import Any

from ulam._digest import describe, is_same
from ulam._errors import brief

MAGIC = b"ulam-checkpoint"
VERSION = 2

# The least seconds between two saves.
INTERVAL = 1.0


class Checkpoint:
    def __init__(self, path: Any) -> None:
        """Reads the file if there is one, and makes sure that it can be written."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, and got {brief(path)}")
        self.path = os.path.realpath(os.path.expanduser(path))
        self.spare = f"{self.path}.partial"
        self.header: dict[str, Any] = {}
        self.state: bytes | None = None
        with contextlib.suppress(FileNotFoundError), open(self.path, "rb") as file:
            # An empty file is one that was only made for its name.
            if first_line := file.readline(200):
                self._read(first_line, file)
        try:
            with open(self.spare, "wb"):
                pass
            os.remove(self.spare)
        except OSError as error:
            raise type(error)(
                error.errno,
                f"the checkpoint cannot be written ({error.strerror}); pass another path",
                self.path,
            ) from None

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self.path} {reason}. Pass another path, or delete the file to "
            "start anew"
        )

    def _read(self, first_line: bytes, file: Any) -> None:
        magic, version, digest = [*first_line.split(), b"", b"", b""][:3]
        if magic != MAGIC or not version.isdigit():
            raise self._refusal("is not a checkpoint of ulam, or is damaged")
        if int(version) > VERSION:
            raise self._refusal(f"has format version {int(version)}, which needs a newer ulam")
        rest = file.read()
        if hashlib.sha256(rest).hexdigest().encode() != digest or int(version) < 1:
            raise self._refusal("is damaged: its checksum does not match")
        header, _, self.state = rest.partition(b"\n")
        self.header = json.loads(header)

    @property
    def seed(self) -> int | None:
        return int(self.header["seed"]) if self.header else None

    @property
    def misread(self) -> list[list[str]]:
        """The name of each function that the stored run found it must slow down, and the reason."""
        return self.header.get("misread", [])  # type: ignore[no-any-return]

    def claim(self, identity: dict[str, Any], args: tuple[Any, ...], changed: set[int]) -> None:
        """Refuses a file from another problem. Args that `f` has `changed` do not count."""
        described = [None if k in changed else describe(arg) for k, arg in enumerate(args)]
        identity = identity | {"args": described, "misread": self.misread}
        for name, stored in self.header.items():
            if name == "args":
                if not is_same(stored, described):
                    raise self._refusal(f"is from another problem: its args are not {brief(args)}")
            elif identity.get(name) != stored:
                found = f"{name} is {brief(stored)} there, and {brief(identity.get(name))} here"
                raise self._refusal(f"is from another problem: {found}")
        self.header = identity

    def discard(self, name: str, reason: str) -> None:
        """Forgets a state that was reached with a misread function."""
        self.header["misread"], self.state = [*self.misread, [name, reason]], None
        with contextlib.suppress(FileNotFoundError):
            os.remove(self.path)

    def write(self, state: bytes) -> None:
        if state == self.state:
            return
        rest = json.dumps(self.header).encode() + b"\n" + state
        with open(self.spare, "wb") as file:
            file.write(
                b"%s %d %s\n%s" % (MAGIC, VERSION, hashlib.sha256(rest).hexdigest().encode(), rest)
            )
            file.flush()
            os.fsync(file.fileno())
        os.replace(self.spare, self.path)
        self.state = state
