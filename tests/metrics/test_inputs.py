"""What the metric makes of arrays that are not light in cd/m²."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import in_memory
from lowpowar_jax._src.metrics import pairs

CODES = np.arange(18, dtype=np.uint8).reshape(2, 3, 3) * 14
NITS = CODES + np.float32(1)
CALLS = {
    "jod": lambda test, reference: lp.cvvdp.jod(test, reference),
    "loss": lambda test, reference: lp.cvvdp.loss(test, reference),
    "heat_map": lambda test, reference: lp.cvvdp.heat_map(test, reference),
    "against": lambda test, reference: lp.cvvdp.against(reference)(test),
    "video_jod": lambda test, reference: lp.cvvdp.video_jod(test[None], reference[None], 30),
}


class Tensor:
    """Refuses conversion as PyTorch's does: while it needs a gradient, or is bfloat16."""

    def __init__(self, values, requires_grad=False):
        self.values, self.dtype, self.requires_grad = values, values.dtype, requires_grad

    def __getitem__(self, index):
        return Tensor(self.values[index], self.requires_grad)

    def detach(self):
        return Tensor(self.values)

    def cpu(self):
        return self

    def float(self):
        return Tensor(self.values.astype(np.float32), self.requires_grad)

    def numpy(self, force=False):
        if self.requires_grad and not force:
            raise RuntimeError("needs a gradient")
        if self.dtype == jnp.bfloat16:
            raise TypeError("is bfloat16")
        return self.values

    def __array__(self, *_, **__):
        return self.numpy()


@pytest.mark.parametrize("name", CALLS)
def test_integers_are_refused_with_the_way_to_convert(name):
    for call in (CALLS[name], jax.jit(CALLS[name])):
        for blamed, pair in {"test": (CODES, NITS), "reference": (NITS, CODES)}.items():
            with pytest.raises(InputError, match=f"^{blamed} must be light.*uint8.*emitted_nits"):
                call(*pair)


@pytest.mark.parametrize("name", CALLS)
def test_values_from_0_to_1_get_a_warning_at_the_callers_line(name):
    with pytest.warns(UserWarning, match="no value of reference is above 1.*cd/m²") as caught:
        CALLS[name](NITS, jnp.asarray(CODES / 255))
    assert [warning.filename for warning in caught] == [__file__]


def test_the_advice_and_a_black_display_get_no_warning():
    light = lp.Display().emitted_nits(lp.color.srgb_to_linear(CODES / 255))
    with warnings.catch_warnings(action="error"):
        assert lp.cvvdp.jod(lp.Display().emitted_nits(0 * NITS), light) < 10
        jax.eval_shape(lambda test: lp.cvvdp.jod(test, light), CODES / 255)


@pytest.mark.parametrize("name", CALLS)
def test_pytorch_tensors_are_read(name):
    test, reference = Tensor(NITS[::-1], requires_grad=True), Tensor(NITS.astype(jnp.bfloat16))
    np.testing.assert_array_equal(CALLS[name](test, reference), CALLS[name](NITS[::-1], NITS))


def test_pytorch_tensors_are_read_as_numbers_and_as_pairs():
    def tensor(value):
        return Tensor(np.asarray(value, np.float32), requires_grad=True)

    def mapped(number):
        options = {"method": "uniform", "restore_color": number(0.5)}
        one = lp.tone_map(CODES, number(0.5), background_nits=number([1, 2, 3]), **options)
        several = lp.tone_map(CODES, [number(0.25), 0.5], ratio=number(8), **options)
        return [each.image for each in (one, *several)]

    np.testing.assert_array_equal(mapped(tensor), mapped(lambda value: value))
    np.testing.assert_array_equal(pairs.checked("", tensor(NITS), tensor(NITS), 1), [NITS] * 2)


def test_what_cannot_be_read_is_named():
    class Sparse(Tensor):
        def detach(self):
            raise TypeError("is sparse\nand more")

    with pytest.raises(InputError, match=r"^power cannot be read from PyTorch: is sparse$"):
        lp.tone_map(CODES, Sparse(NITS))
    with pytest.raises(InputError, match=r"^reference cannot be read from PyTorch"):
        pairs.checked("", NITS, Sparse(NITS), 1)
    with pytest.raises(InputError, match=r"^power must be a number"):
        lp.tone_map(CODES, [0.2, [0.3]])


def test_pytorch_tensors_are_read_as_images():
    image = Tensor((NITS / 256).astype(jnp.bfloat16), requires_grad=True)
    np.testing.assert_array_equal(in_memory.to_array(image), NITS / 256)
