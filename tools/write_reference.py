"""Writes docs/reference.md from the docstrings. With --check, fails if the page is out of date."""

import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ulam

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
INTRO = """# Reference

Every public name, with the text that `help` gives. Results come from the estimators, and are not
built by hand.
"""
RESULTS = (ulam.Estimate, ulam.Histogram, ulam.Plan, ulam.Table, ulam.TrainedMap, BaseException)


def signature(thing: Any) -> str:
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, RESULTS)):
        return ""
    parameters = inspect.signature(thing).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def section(level: str, name: str, thing: Any) -> Iterator[str]:
    summary, _, details = (inspect.getdoc(thing) or "").partition("\n\n")
    call = f"`{name}{signature(thing)}`\n\n" if signature(thing) else ""
    yield f"{level} {name}\n\n{call}{summary}\n"
    if details := re.sub(r"\n*Examples\n-+\n.*", "", details, flags=re.S):
        yield f"```text\n{details}\n```\n"
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        if member[0] != "_" and (inspect.isfunction(value) or isinstance(value, property)):
            text = " ".join((inspect.getdoc(value) or "").partition("\n\nExamples")[0].split())
            yield f"- `.{member}{signature(value)}`: {text}\n"


def page() -> str:
    things = {name: getattr(ulam, name) for name in ulam.__all__}
    parts = [INTRO]
    for title, is_kind in [("Functions", inspect.isfunction), ("Classes", inspect.isclass)]:
        parts.append(f"## {title}\n")
        for name, thing in things.items():
            parts += section("###", name, thing) if is_kind(thing) else ()
    for name, module in things.items():
        if inspect.ismodule(module):
            parts += section("##", f"ulam.{name}", module)
            for member in module.__all__:
                parts += section("###", f"{name}.{member}", getattr(module, member))
    return "\n".join(parts)


if __name__ == "__main__":
    if "--check" not in sys.argv:
        PAGE.write_text(page(), encoding="utf-8")
    elif PAGE.read_text(encoding="utf-8") != page():
        sys.exit("docs/reference.md is out of date: run tools/write_reference.py")
