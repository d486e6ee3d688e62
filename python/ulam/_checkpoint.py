"""The file that a run is saved to and resumed from. `docs/long-runs.md` gives its format."""

import contextlib
import hashlib
import json
import os
import warnings
from collections.abc import Iterator
from typing import Any

from ulam import _core
from ulam._digest import describe, is_same
from ulam._errors import brief, warn
from ulam._functions import difference
from ulam._guarded_file import is_special, locked, replace

MAGIC = b"ulam-checkpoint"
VERSION = 3

# A table of quantiles may be refined otherwise on another machine.
_TOLERANCES = {"distributions": 1e-7}

# The least seconds between two saves.
INTERVAL = 1.0


class Checkpoint:
    def __init__(self, path: Any) -> None:
        """Reads the file if there is one, and makes sure that it can be written."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, and got {brief(path)}")
        self.path = os.path.realpath(os.path.expanduser(path))
        self.header: dict[str, Any] = {}
        self.state: bytes | None = None
        self.is_written = True
        self.has_warned = self.has_written = False
        self.digest = b""
        with self.held():
            pass

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Keeps other runs from the file, and reads what they have saved in it."""
        if is_special(self.path):
            raise ValueError(f"the checkpoint {self.path} is not a regular file. Pass another path")
        with contextlib.ExitStack() as stack:
            try:
                is_free = stack.enter_context(locked(self.path))
            except OSError as error:
                raise type(error)(
                    error.errno,
                    f"the checkpoint cannot be written ({error.strerror}); pass another path",
                    self.path,
                ) from None
            if not is_free:
                raise ValueError(
                    f"the checkpoint {self.path} is in use by another run. Wait for that to end, "
                    "or pass another path"
                )
            with contextlib.suppress(FileNotFoundError), open(self.path, "rb") as file:
                # An empty file is one that was only made for its name.
                if first_line := file.readline(200):
                    self._read(first_line, file)
            yield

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
        if digest and digest == self.digest:
            return
        rest = file.read()
        if hashlib.sha256(rest).hexdigest().encode() != digest or int(version) < 1:
            raise self._refusal("is damaged: its checksum does not match")
        header, _, self.state = rest.partition(b"\n")
        try:
            self.header, self.digest = json.loads(header), digest
            is_valid = int(self.header["seed"]) >= 0 and all(len(it) == 2 for it in self.misread)
        except (ValueError, TypeError, KeyError):
            is_valid = False
        if not is_valid:
            raise self._refusal("is damaged: its header is not valid")

    @property
    def seed(self) -> int | None:
        return int(self.header["seed"]) if self.header else None

    @property
    def misread(self) -> list[list[str]]:
        """The name of each function that the stored run found it must slow down, and the reason."""
        return self.header.get("misread", [])  # type: ignore[no-any-return]

    def claim(
        self,
        identity: dict[str, Any],
        rounded: dict[str, Any],
        args: tuple[Any, ...],
        changed: set[int],
    ) -> None:
        """Refuses a file from another problem. Args that `f` has `changed` do not count."""
        described = [None if k in changed else describe(arg) for k, arg in enumerate(args)]
        identity = identity | rounded | {"args": described, "misread": self.misread}
        for name in identity.keys() & {"histograms", "points", "threshold"} - self.header.keys():
            if self.header:
                raise self._refusal(f"is from another problem, which had no {name}")
        for name, stored in self.header.items():
            if name in ("functions", "complements"):
                continue
            if name == "args":
                if not is_same(stored, described):
                    raise self._refusal(f"is from another problem: its args are not {brief(args)}")
            elif name in rounded:
                if not is_same(stored, rounded[name], _TOLERANCES.get(name, 1e-11)):
                    raise self._refusal(f"is from another problem: its {name} differ")
            elif identity.get(name) != stored:
                found = f"{name} is {brief(stored)} there, and {brief(identity.get(name))} here"
                raise self._refusal(f"is from another problem: {found}")
        self.header = identity | {"functions": self.header.get("functions", {})}

    def claim_functions(self, definitions: dict[str, dict[str, Any]]) -> None:
        """Refuses a file that was written for other functions of these names. A pilot under way
        is dropped instead, since it has given no result."""
        stored = self.header["functions"]
        for name, own in definitions.items():
            if found := name in stored and difference(stored[name], own):
                if self.state is not None and _core.has_runs(self.state):
                    raise self._refusal(
                        f"is from another problem: {name} has {found}, whatever its values at its "
                        "stored points"
                    )
                self.state = None
        stored.update(definitions)

    def allow_mending(self) -> None:
        """After a function has failed. The next call may bring a mended one, which is then known by
        its values alone."""
        if self.has_written and self.state is not None:
            self.header["functions"], self.is_written = {}, False
            self.write(self.state)

    @property
    def complements(self) -> list[bool] | None:
        """Whether the stored run, if there is one, has each chance by its complement."""
        return self.header.get("complements", []) if self.header else None

    def discard(self, name: str, reason: str) -> None:
        """Forgets a state that was reached with a misread function."""
        self.header["misread"], self.state = [*self.misread, [name, reason]], None
        with contextlib.suppress(FileNotFoundError):
            os.remove(self.path)

    def write(self, state: bytes) -> None:
        """A failure warns, once, and the run goes on."""
        if state == self.state and self.is_written:
            return
        rest = json.dumps(self.header).encode() + b"\n" + state
        digest = hashlib.sha256(rest).hexdigest().encode()
        self.state, self.is_written = state, False
        try:
            replace(self.path, b"%s %d %s\n%s" % (MAGIC, VERSION, digest, rest))
        except OSError as error:
            self._warn(error)
        else:
            self.is_written, self.has_written, self.digest = True, True, digest

    def _warn(self, error: OSError) -> None:
        if self.has_warned:
            return
        self.has_warned = True
        text = (
            f"the checkpoint {self.path} could not be saved ({error.strerror}). The run goes on "
            "and will try again; the file holds its last whole save"
        )
        try:
            warn(text, RuntimeWarning)
        except RuntimeWarning as raised:
            # A filter that makes errors of warnings must not cost the user the run.
            warnings.showwarning(raised, RuntimeWarning, self.path, 0)
