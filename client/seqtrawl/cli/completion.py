"""Shell completions, written out from the parser, so that pressing Tab starts no Python."""

import argparse
import shlex
from collections.abc import Iterator
from typing import Any

from seqtrawl.cli.parser import build_parser


def _commands() -> dict[str, list[argparse.Action]]:
    commands: Any = next(action for action in build_parser()._actions if action.dest == "command")
    return {name: [one for one in parser._actions if one.option_strings] for name, parser in commands.choices.items()}


def _choices(action: argparse.Action) -> str:
    listed = action.metavar[1:-1].split(",") if isinstance(action.metavar, str) and action.metavar[0] == "{" else ()
    return " ".join(action.choices or listed)


def _bash() -> Iterator[str]:
    commands = _commands()
    yield "_seqtrawl() {"
    yield "    local word=${COMP_WORDS[COMP_CWORD]} words="
    yield '    case "${COMP_WORDS[1]} ${COMP_WORDS[COMP_CWORD-1]} $word" in'
    for name, actions in commands.items():
        for action in filter(_choices, actions):
            yield f"        '{name} {action.option_strings[-1]} '*) words='{_choices(action)}';;"
        yield f"        '{name} '*' -'*) words='{' '.join(flag for one in actions for flag in one.option_strings)}';;"
    yield "    esac"
    yield f"    [ \"$COMP_CWORD\" != 1 ] || words='{' '.join(commands)} --help --version'"
    yield '    COMPREPLY=($(compgen -W "$words" -- "$word"))'
    yield "}"
    yield "complete -o default -F _seqtrawl seqtrawl"


def _fish() -> Iterator[str]:
    commands = _commands()
    yield f"complete -c seqtrawl -f -n __fish_use_subcommand -a '{' '.join(commands)}'"
    for name, actions in commands.items():
        for action in actions:
            flags = " ".join(f"-l {flag[2:]}" if flag[1] == "-" else f"-s {flag[1]}" for flag in action.option_strings)
            values = f" -x -a '{_choices(action)}'" if _choices(action) else " -r" * (action.nargs != 0)
            meaning = shlex.quote(action.help or "")
            yield f"complete -c seqtrawl -n '__fish_seen_subcommand_from {name}' {flags}{values} -d {meaning}"


def completion(arguments: argparse.Namespace) -> None:
    if arguments.shell == "zsh":
        print("autoload -U +X bashcompinit && bashcompinit")
    print("\n".join(_fish() if arguments.shell == "fish" else _bash()))
