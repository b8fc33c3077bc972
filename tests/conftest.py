import os

import pytest
from hypothesis import HealthCheck, settings

import multiscan

# Two test processes already fill two cores, and idle BLAS threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def swarm():
    """Thirty objects over 30 scans."""
    return multiscan.simulate("swarm", objects=30, scans=30, seed=1)


@pytest.fixture
def swarm_files(swarm, tmp_path, monkeypatch):
    """The swarm as detections.csv, truth.csv and model.toml in the working folder."""
    monkeypatch.chdir(tmp_path)
    swarm.detections.write_csv("detections.csv")
    swarm.truth.write_csv("truth.csv")
    multiscan.save_model(swarm.model, "model.toml")
    return tmp_path
