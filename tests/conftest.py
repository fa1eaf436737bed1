import os
import shutil
import tempfile
from pathlib import Path

import pytest


def pytest_configure(config):
    # Most of the suite's time is compilation, so its workers and subprocesses share one cache.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="lowpowar-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")


@pytest.fixture(scope="session")
def shared_data():
    """Third-party sample data, which is kept outside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data in ../shared is absent")
    return folder


@pytest.fixture
def compilations():
    """A list that grows by one for each program that JAX lowers."""
    import jax.monitoring

    events = []

    def listen(event, *_, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    if hasattr(jax.monitoring, "unregister_event_duration_listener"):  # Not in JAX 0.7.
        jax.monitoring.unregister_event_duration_listener(listen)
