"""Arrays as users pass them, from NumPy, JAX or PyTorch."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.errors import InputError, warn


def detached(array: Any, name: str = "") -> Any:
    """Returns a PyTorch tensor's values in NumPy, and anything else as it is."""
    if not hasattr(array, "detach"):
        return array
    try:
        tensor = array.detach().cpu()
        return (tensor.float() if "bfloat16" in str(tensor.dtype) else tensor).numpy(force=True)
    except (RuntimeError, TypeError) as error:  # It is sparse or quantised, or holds no data.
        cause = str(error).partition("\n")[0]
        raise InputError(f"{name} cannot be read from PyTorch: {cause}".lstrip()) from error


def as_nits(**images: Any) -> list[jax.Array]:
    """Returns light in cd/m² as float32, and objects to pixel values passed in its place."""
    arrays, dim = [], []
    for name, image in images.items():
        array = detached(image, name)
        array = array if isinstance(array, np.ndarray) else jnp.asarray(array)
        if not jnp.issubdtype(array.dtype, jnp.floating):
            raise InputError(
                f"{name} must be light in cd/m² as floats, not {array.dtype}; convert 8-bit sRGB "
                "with lp.Display().emitted_nits(lp.color.srgb_to_linear(codes / 255))"
            )
        if array.size and not isinstance(array, jax.core.Tracer):
            with jax.ensure_compile_time_eval():
                if array.min() < array.max() <= 1:  # A display's even black is this dim too.
                    dim.append(name)
        arrays.append(jnp.asarray(array, jnp.float32))
    if dim:
        warn(
            f"no value of {' or '.join(dim)} is above 1, but light is taken in cd/m²; convert sRGB "
            "from 0 to 1 with lp.Display().emitted_nits(lp.color.srgb_to_linear(image))"
        )
    return arrays
