"""The manifest of the public instances, and how an instance is found or skipped."""

import os

import pytest

from benchmarks import public_instances
from benchmarks.public_instances import MANIFEST

from .conftest import ROOT


@pytest.mark.parametrize("name", MANIFEST)
def test_the_manifest_gives_the_files_the_source_and_what_is_known(name):
    entry = MANIFEST[name]
    assert len(entry["files"]) == 3
    assert {"authors", "repository", "commit"} <= set(entry)
    has_value = "optimum" in entry or {"lower_bound", "upper_bound"} <= set(entry)
    assert ("basis" if has_value else "note") in entry


def test_the_default_folder_is_inside_the_project(monkeypatch):
    monkeypatch.delenv("RISKQMC_SMPS_DIR", raising=False)
    assert public_instances.smps_folders() == [ROOT.resolve() / "instances" / "smps"]


def test_each_absent_instance_skips_by_itself(smps_dir, tmp_path, monkeypatch):
    monkeypatch.setenv("RISKQMC_SMPS_DIR", f"{tmp_path / 'empty'}{os.pathsep}{tmp_path}")
    for file in "ssn/ssn.cor", "ssn/ssn.tim", "ssn/ssn.sto", "storm/storm.cor":
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).touch()
    assert public_instances.find("ssn") == tmp_path.resolve() / "ssn"
    with pytest.raises(pytest.skip.Exception, match="lacks storm.tim, storm.sto.*manifest.toml"):
        smps_dir / "storm"
