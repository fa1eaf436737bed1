import itertools
import os
import pickle
import zipfile

import numpy as np
import pytest

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import milo_weights

LAST_BIAS = "scaler_network.model.4.bias"


@pytest.fixture
def arrays():
    rng, arrays = np.random.default_rng(0), {}
    for prefix, side, widths in [
        ("mask_finder_1.netBasic", 3, (7, 32, 64, 32, 16, 1)),
        ("scaler_network.model", 1, (1, 32, 32, 1)),
    ]:
        for index, (a, b) in enumerate(itertools.pairwise(widths)):
            arrays[f"{prefix}.{2 * index}.weight"] = rng.random((b, a, side, side), np.float32)
            arrays[f"{prefix}.{2 * index}.bias"] = rng.random(b, np.float32)
    return arrays


def save(path, arrays, offset=0):
    """Writes PyTorch's format, with the pickle spelt out in text opcodes."""

    def integers(values):
        return "(" + "".join(f"I{value}\n" for value in values) + "t"

    program = "ccollections\nOrderedDict\n)R"
    with zipfile.ZipFile(path, "w") as archive:
        for key, (name, array) in enumerate(arrays.items()):
            archive.writestr(f"any/data/{key}", array.tobytes())
            storage = f"(Vstorage\nctorch\nFloatStorage\nV{key}\nVcpu\nI{array.size}\ntQ"
            layout = f"I{offset}\n{integers(array.shape)}{integers(s // 4 for s in array.strides)}"
            program += f"V{name}\nctorch._utils\n_rebuild_tensor_v2\n({storage}{layout}I00\nNtRs"
        archive.writestr("any/data.pkl", program + ".")
    return path


def test_kernels_come_back_channels_last(tmp_path, arrays):
    weights = milo_weights.read(save(tmp_path / "w.pth", arrays))
    kernel = arrays["mask_finder_1.netBasic.2.weight"]
    np.testing.assert_array_equal(weights.masker[1].kernel, np.einsum("oihw->hwio", kernel))
    np.testing.assert_array_equal(weights.scaler[2].bias, arrays[LAST_BIAS])


def test_code_in_the_file_is_not_run(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with zipfile.ZipFile(tmp_path / "w.pth", "w") as archive:
        archive.writestr("any/data.pkl", pickle.dumps(MakesAFolder()))
    with pytest.raises(InputError, match=r"w\.pth.*mkdir.*not allowed"):
        milo_weights.read(tmp_path / "w.pth")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("bias", "cause"), [([1, 2], "of shape"), ([np.nan], "not finite")], ids=["shape", "nan"]
)
def test_other_weights_are_refused(tmp_path, arrays, bias, cause):
    with pytest.raises(InputError, match=f"{LAST_BIAS}.*{cause}"):
        milo_weights.read(save(tmp_path / "w.pth", arrays | {LAST_BIAS: np.float32(bias)}))


def test_missing_and_damaged_files_are_named(tmp_path, arrays):
    path = tmp_path / "w.pth"
    with pytest.raises(InputError, match=r"w\.pth: cannot read"):
        milo_weights.read(path)
    with pytest.raises(InputError, match="out of bounds"):
        milo_weights.read(save(path, arrays, offset=1))
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"w\.pth: not MILO's weights"):
        milo_weights.read(path)
