import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent

os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def smps_dir():
    folder = Path(os.environ.get("RISKQMC_SMPS_DIR", ROOT.parent / "shared" / "smps"))
    if not folder.is_dir():
        pytest.skip("the public SMPS instances are absent: set RISKQMC_SMPS_DIR to their folder")
    return folder


@pytest.fixture(params=["extensive", "decomposition"])
def method(request):
    return request.param
