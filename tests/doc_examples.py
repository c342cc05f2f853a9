"""The examples in a page of the docs."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return [
        re.sub(r"(?m)^ +", "", block) if language == "sh" else block
        for block in re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    ]


def commands(page):
    """The arguments of each `scripts/edf` line."""
    lines = (line for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("scripts/edf ")]
