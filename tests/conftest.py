import os

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_xdist_auto_num_workers():
    """Tests of the daemon mostly wait for it and its peers, which leaves a third of each core idle."""
    return len(os.sched_getaffinity(0)) * 3 // 2
