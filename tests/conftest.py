"""Most of the suite's time is compilation, so this makes it cheap and has it done once.

`XLA_FLAGS= pytest` tests the code that users get, at three times the cost. One test in
cli/test_launch.py always does, for the student and the teacher.
"""

import functools
import gc
import importlib.metadata
import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import pytest

_QUICK_COMPILATION = [
    "--xla_backend_optimization_level=0",
    "--xla_backend_extra_options=xla_cpu_disable_slp_vectorizer,xla_cpu_disable_loop_unrolling",
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_llvm_disable_expensive_passes=true",
]
# Files that share large programs, and so a worker. Long ones come first, so that none runs alone.
_TOGETHER = [
    ("tests/mapping/", "tests/cli/test_launch", "tests/evaluation/", "tests/student/"),
    ("tests/training/test_distillation", "tests/test_notebooks", "tests/test_docs"),
    ("tests/video/", "tests/cli/test_video", "tests/cli/test_panels"),
    ("tests/export/", "tests/kit/"),
    ("tests/teacher/",),
    ("tests/teacher_sets/test_generate_teacher",),
]


def pytest_configure(config):
    gc.set_threshold(100_000)  # Tracing makes millions of objects, and little garbage.
    if hasattr(config, "workerinput"):
        return
    scratch = tempfile.mkdtemp(prefix="lowpowar-")
    config.add_cleanup(lambda: shutil.rmtree(scratch, ignore_errors=True))
    flags = list(_QUICK_COMPILATION)
    # XLA aborts on a flag that it no longer knows.
    if importlib.metadata.version("jaxlib").startswith(("0.7.", "0.8.", "0.9.", "0.10.")):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", f"{scratch}/programs")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.01")
    if getattr(config.option, "numprocesses", None):  # The workers keep the cores busy.
        os.environ.update(OPENBLAS_NUM_THREADS="1", PJRT_NPROC="1")
    if sys.dont_write_bytecode:  # Every script would compile all its imports again.
        os.environ.update(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=f"{scratch}/bytecode")


def _group(test):
    return next((i for i, files in enumerate(_TOGETHER) if test.startswith(files)), len(_TOGETHER))


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: _group(item.nodeid))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    from xdist.scheduler import LoadScopeScheduling

    class Groups(LoadScopeScheduling):
        def _split_scope(self, nodeid):
            group = _group(nodeid)
            return _TOGETHER[group][0] if group < len(_TOGETHER) else nodeid.partition("::")[0]

    config.option.loadscopereorder = False
    return Groups(config, log)


@pytest.fixture(scope="module", autouse=True)
def _short_collections():
    """What JAX keeps of earlier programs would make each full collection take seconds."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def _notes_are_said_again():
    if notes := sys.modules.get("lowpowar_jax._src.light.notes"):
        notes.once.cache_clear()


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


@pytest.fixture(scope="module")
def shared_training_steps():
    """Runs of one recipe trace their step once."""
    from lowpowar_jax._src.training import updates

    with mock.patch.object(updates, "make_step", functools.cache(updates.make_step)):
        yield


@pytest.fixture
def optimised_pcsr(monkeypatch):
    from lowpowar_jax._src.baselines import methods
    from tests.compiling import optimised

    monkeypatch.setattr(methods, "_of_luma", optimised(methods._of_luma))
