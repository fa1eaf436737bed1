from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """Third-party sample data, which is kept outside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data in ../shared is absent")
    return folder
