"""What programs may rely on. Lines may be added to public_api.txt, and never removed or changed."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import typer

import vfcortex
from vfcortex.cli.app import build_app

PINNED = Path(__file__).with_name("public_api.txt")


def python_names():
    for name in vfcortex.__all__:
        yield name
        thing = getattr(vfcortex, name)
        if callable(thing) and name != "VfcortexWarning":
            for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
                how = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
                need = "required" if parameter.default is parameter.empty else "optional"
                yield f"{name}({parameter.name}) {how}, {need}"


def command_words(command, path):
    yield path
    for place, parameter in enumerate(command.params):
        if parameter.param_type_name == "argument":
            yield f"{path} argument {place}"
        else:
            yield from (f"{path} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
    for name, below in getattr(command, "commands", {}).items():
        yield from command_words(below, f"{path} {name}")


def offered():
    return {*python_names(), *command_words(typer.main.get_command(build_app()), "vfcortex")}


def test_the_api_and_commands_are_exactly_those_pinned():
    pinned = set(PINNED.read_text().splitlines())
    assert sorted(pinned - offered()) == [], "this would break users' programs"
    assert sorted(offered() - pinned) == [], "add these lines to public_api.txt"


def test_the_manual_lists_every_public_name():
    listed = re.findall(r"`(\w+)`", (PINNED.parents[1] / "docs/api.md").read_text())
    assert set(vfcortex.__all__) - set(listed) == {"__version__"}


def test_help_imports_no_heavy_library():
    code = "import sys; from vfcortex.cli.app import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "assess" in loaded and not {"numpy", "pandas", "scipy", "pydantic"} & set(loaded)
