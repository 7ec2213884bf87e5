"""Following a page of a manual word for word."""

import doctest
import re
import shlex
from pathlib import Path

BLOCK = re.compile(r"(?:Save this as `(.*)`:\s*)?```(\w+)\n((?s:.*?))```")


def follow(page, cli):
    """Save a page's files here, run its commands and its Python, and count them."""
    text, printed, studies, commands = page.read_text(encoding="utf-8"), "", [], 0
    for name, language, code in BLOCK.findall(text):
        if name or language == "toml":
            path = Path(name or f"example-{len(studies)}.toml")
            path.write_text(code, encoding="utf-8")
            studies += [] if name else [path]
        elif language == "text":
            assert code in printed, printed
        elif language == "sh":
            for line in code.splitlines():
                if line.startswith("symbolic-pc "):
                    printed, commands = run(line, cli), commands + 1
    for study in studies:
        run(f"symbolic-pc run {study}", cli)
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert outcome.failed == 0
    return outcome.attempted + commands + len(studies)


def run(line, cli):
    command, _, target = line.partition(" > ")
    status, printed, error = cli(*shlex.split(command, comments=True)[1:])
    assert (status, error) == (int(line.endswith("# exits with 1")), ""), line
    if target:
        Path(target.split()[0]).write_text(printed, encoding="utf-8")
    return printed
