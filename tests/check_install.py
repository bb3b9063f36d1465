"""Install into a fresh environment outside the checkout, and use it as a newcomer would.

Usage: python tests/check_install.py [wheel] [sdist] [git]
"""

import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def check(kind, folder):
    source = f"git+{ROOT.as_uri()}"
    if kind != "git":
        subprocess.run(
            [sys.executable, "-m", "build", "-q", "-o", folder / "dist", ROOT], check=True
        )
        (source,) = (folder / "dist").glob({"wheel": "*.whl", "sdist": "*.tar.gz"}[kind])
    venv.create(folder / "env", with_pip=True)
    tools = folder / "env" / "bin"
    subprocess.run([tools / "pip", "install", "--quiet", source], check=True)
    (package,) = folder.glob("env/lib/*/site-packages/topocascade")
    assert (package / "py.typed").exists()

    # Permissions do not stop root, so put a file wherever numba would want a folder.
    for cache in list(package.rglob("__pycache__")):
        cache.rename(cache.with_name("bytecode"))
        cache.touch()
    (folder / "home").touch()
    environment = {
        "PATH": os.defpath,
        "HOME": str(folder / "home"),
        "MPLCONFIGDIR": str(folder / "matplotlib"),
    }

    def run(*command, check=True):
        return subprocess.run(
            command,
            cwd=folder,
            env=environment,
            check=check,
            encoding="utf-8",
            stderr=None if check else subprocess.PIPE,
        )

    example = re.search(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S
    )[1]
    run(tools / "python", "-c", example)
    run(tools / "topocascade", "init")
    run(tools / "topocascade", "run", "scenario.toml", "--out", "out")
    assert list((folder / "out").glob("*.csv"))
    assert not list(folder.rglob("*.nbi")) + list(folder.rglob("*.kernel"))
    cluster = "--scheduler", "tcp://127.0.0.1:1"
    missing = run(
        tools / "topocascade", "run", "scenario.toml", "--out", "dask", *cluster, check=False
    )
    assert "pip install" in missing.stderr, missing.stderr
    print(f"The {kind} installs and runs.")


if __name__ == "__main__":
    for kind in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            check(kind, Path(folder))
