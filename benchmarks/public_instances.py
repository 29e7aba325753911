"""Where the tests and benchmarks find the public SMPS instances. See instances/README.md."""

import os
import tomllib
from pathlib import Path

_INSTANCES = Path(__file__).resolve().parents[1] / "instances"

MANIFEST = tomllib.loads((_INSTANCES / "manifest.toml").read_text(encoding="utf-8"))


def smps_folders() -> list[Path]:
    """The folders that hold a folder for each instance."""
    listed = os.environ.get("RISKQMC_SMPS_DIR") or str(_INSTANCES / "smps")
    return [Path(folder).resolve() for folder in listed.split(os.pathsep)]


def find(name: str) -> Path:
    """The folder of an instance of the manifest. Raises FileNotFoundError if it lacks a file."""
    places = [folder / name for folder in smps_folders()]
    folder = next(filter(Path.is_dir, places), places[0])
    absent = [file for file in MANIFEST[name]["files"] if not (folder / file).is_file()]
    if absent:
        raise FileNotFoundError(
            f"The public instance {name} is absent: {folder} lacks {', '.join(absent)}. "
            "instances/manifest.toml gives its source, and RISKQMC_SMPS_DIR sets the folder."
        )
    return folder
