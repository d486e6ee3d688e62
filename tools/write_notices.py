"""Rewrites the last section of THIRD_PARTY_NOTICES.md from the crates that the wheel links."""

import json
import subprocess
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
HEADING = "## Rust crates\n"


def cargo(arguments: str) -> str:
    command = ["cargo", *arguments.split(), "--features", "python", "--locked"]
    return subprocess.check_output(command, cwd=ROOT, text=True)


def main() -> None:
    tree = cargo("tree --edges normal,no-proc-macro --prefix none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()[1:]}
    users = defaultdict(list)
    for crate in json.loads(cargo("metadata --format-version 1"))["packages"]:
        if (crate["name"], f"v{crate['version']}") in linked:
            files = sorted(Path(crate["manifest_path"]).parent.glob("LICEN[SC]E*"))
            chosen = [file for file in files if "MIT" in file.name] or files
            text = chosen[0].read_text().strip() if chosen else f"Under {crate['license']}."
            users[text].append(crate["name"])
    page = ROOT / "THIRD_PARTY_NOTICES.md"
    intro = (
        "\nThe compiled module links these. Where a crate offers a choice, it is used under MIT.\n"
    )
    sections = (
        f"\n### {', '.join(names)}\n\n````text\n{text}\n````\n" for text, names in users.items()
    )
    page.write_text(page.read_text().partition(HEADING)[0] + HEADING + intro + "".join(sections))


if __name__ == "__main__":
    main()
