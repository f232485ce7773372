"""Three of our packages have common names, so a user's own file can take the place of one."""

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NoReturn

PACKAGES = ("sim", "analytic", "validation")


class ShadowError(ImportError):
    """A user's own module hides one of ours."""


def require_own_packages() -> None:
    """Look at where each package would come from, without running any of it."""
    home = Path(__file__).resolve().parent.parent
    for name in PACKAGES:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        if origin and Path(origin).resolve().parent != home / name:
            location = Path(origin)
            location = location.parent if location.stem == "__init__" else location
            _refuse(
                f"{location} hides tandemq's own package '{name}'. Rename it, for example to"
                f" my_{location.name}. tandemq needs the names {', '.join(PACKAGES)}."
            )


def _refuse(message: str) -> NoReturn:
    """The command must not end with a traceback's status, 1, which means a disagreement."""
    program = sys.argv[0]
    if program == "-m":  # Python has not yet put the module's name there
        program = sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    if Path(program).stem == "tandemq":
        print(message, file=sys.stderr)
        sys.exit(2)
    raise ShadowError(message)
