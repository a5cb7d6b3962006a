"""Questions on the terminal. They go to standard error, and answers come from standard input."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Sequence

from pvdaemon.errors import InputError


def on_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def ask(question: str, accept: Callable[[str], object], optional: bool) -> None:
    """Ask until `accept` raises no `InputError`. A needed answer's absence is an `EOFError`."""
    while True:
        print(f"{question}: ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            print(file=sys.stderr)
            if optional:
                return
            raise EOFError
        if line.strip():
            try:
                accept(line.strip())
            except InputError as error:
                if not on_terminal():
                    raise
                print(f"  {error}", file=sys.stderr)
                continue
        if line.strip() or optional:
            return


def choose(question: str, answers: Sequence[str], several: bool) -> list[int]:
    """The indices of the answers that the user picks by number; none if they give up."""
    print(f"\n{question}", file=sys.stderr)
    for number, answer in enumerate(answers, 1):
        print(f"{number:4}  {answer}", file=sys.stderr)
    picked: list[int] = []

    def accept(text: str) -> None:
        words = re.split(r"[\s,+]+", text.strip(" ,."))
        valid = all(word in map(str, range(1, len(answers) + 1)) for word in words)
        if not valid or (words[1:] and not several):
            raise InputError(
                f"Give {'numbers' if several else 'a number'} from 1 to {len(answers)}"
            )
        picked.extend(dict.fromkeys(int(word) - 1 for word in words))

    ask(f"Which one{', or which to add up' * several}? (Enter to stop)", accept, optional=True)
    return picked
