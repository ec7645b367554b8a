"""Run rxcard from a clone, with nothing but Python: `python3 run.py demo`, `python3 run.py test`.

The first run installs the project into .venv. Any rxcard command works in place of `demo`, and
whatever follows `test` goes to pytest.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / "python"


def install(extras: str) -> None:
    """Install the project, unless that was done since pyproject.toml last changed."""
    stamp, wanted = ENVIRONMENT / f"installed{extras}", (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    # An editable install needs the links in .editable, which Git on Windows may not have made.
    editable = ["--editable"] if (ROOT / ".editable/rxcard/cli").is_dir() else []
    command = [PYTHON, "-m", "pip", "install", "--quiet", *editable, f".{extras}"]
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed.")
    stamp.write_bytes(wanted)


def main(arguments: list) -> int:
    if sys.hexversion < 0x030B0000:
        sys.exit("rxcard needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        install("[test]")
        # A file's tests share their compiled cards, so each file stays with one worker.
        parallel = ["--numprocesses=auto", "--dist=loadfile"]
        return subprocess.call([PYTHON, "-m", "pytest", *parallel, *arguments[1:]], cwd=ROOT)
    install("")
    return subprocess.call([PROGRAMS / "rxcard", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
