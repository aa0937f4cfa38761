"""Fetch the authors' data, which this project cannot ship, and check that it is what we expect."""

import hashlib
import urllib.request
from pathlib import Path

from rotcop_cli.errors import InputError
from rotcop_cli.store import outputs

SERVER = "https://raw.githubusercontent.com"
# The path on the server, and the SHA-256.
FILES = {
    "RuyiPan/TD-MRC/ab8f5ede0be253383f4b8ea02a2454aaba9b9e45/Data/PM_O3_2017_2019.rds": (
        "6fd4f9c3d7589009f1b839681ec5752e3b24ad8554bcd5379e7f85e170b3e85d"
    ),
    "RuyiPan/BNP-CopulaMixtures/615e665b77f2e8f2b4cd21882d46d514d972d2f2/Data/Pollution/"
    "polution3A2017rank.csv": "5a7a3b5f8cee3c894517350eaf6128533b24e2cfec2399aa6c706f257fa68a82",
}
_MOST_BYTES = 10_000_000


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def obtain(into: Path, folder: Path | None, server: str = SERVER) -> None:
    """From `folder` if given, where the files may have any name; else from the server."""
    for path, checksum in FILES.items():
        target = into / Path(path).name
        if not (target.is_file() and _sha256(target.read_bytes()) == checksum):
            content = (
                _find(folder, target.name, checksum)
                if folder
                else _fetch(f"{server}/{path}", checksum)
            )
            outputs.Output(target).write(content)


def _find(folder: Path, name: str, checksum: str) -> bytes:
    for file in folder.glob("*"):
        if (
            file.is_file()
            and file.stat().st_size < _MOST_BYTES
            and _sha256(file.read_bytes()) == checksum
        ):
            return file.read_bytes()
    raise InputError(
        f"No file in {folder} is the authors' {name} (SHA-256 {checksum}). Copy it there."
    )


def _fetch(url: str, checksum: str) -> bytes:
    fix = "Download it yourself and give its folder with --data."
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            content = response.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot fetch {url}: {error}. {fix}") from None
    if _sha256(content) != checksum:
        raise InputError(f"{url} does not have the expected SHA-256, {checksum}. {fix}")
    return content
