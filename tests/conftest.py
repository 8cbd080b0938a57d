import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--wander-samples",
        type=int,
        default=2_000_000,
        help="how long the adaptive core's taps must stay put without excitation",
    )


@pytest.fixture
def wander_samples(request):
    return request.config.getoption("--wander-samples")
