"""Rebuilds a `(height, width)` plane from a few atoms a patch, for PCSR.

A dictionary is `(atoms, PATCH * PATCH)` with rows of unit length.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

PATCH = 16
# Patches overlap by half, which hides their seams.
_STRIDE = PATCH // 2
_PURSUIT_STEPS = 32
_LEARNING_ROUNDS = 4


def learn(plane: jax.Array) -> jax.Array:
    """Fits 256 atoms to the plane's patches by the method of optimal directions, from the DCT."""
    patches, cosines = _cut(plane), _cosines()

    def improve(_: int, dictionary: jax.Array) -> jax.Array:
        codes = pursue(dictionary, patches)
        usage = _product(codes.T, codes)
        # The ridge leaves an atom that few patches use where it is.
        ridge = 1e-5 * jnp.trace(usage) / len(usage) + 1e-6
        missed = _product(codes.T, patches - _product(codes, dictionary))
        atoms = dictionary + jnp.linalg.solve(usage + ridge * jnp.eye(len(usage)), missed)
        # The constant atom stays, so that flat areas are rebuilt flat.
        return (atoms / jnp.linalg.norm(atoms, axis=1, keepdims=True)).at[0].set(cosines[0])

    return jax.lax.fori_loop(0, _LEARNING_ROUNDS, improve, cosines)


def pursue(dictionary: jax.Array, patches: jax.Array) -> jax.Array:
    """Returns `(patches, atoms)` coefficients by matching pursuit (Mallat and Zhang 1993)."""
    overlaps, each = _product(dictionary, dictionary.T), jnp.arange(len(patches))

    def add_atom(_: int, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        codes, matches = state
        best = jnp.abs(matches).argmax(1)
        amount = matches[each, best]
        return codes.at[each, best].add(amount), matches - amount[:, None] * overlaps[best]

    matches = _product(patches, dictionary.T)
    return jax.lax.fori_loop(0, _PURSUIT_STEPS, add_atom, (jnp.zeros_like(matches), matches))[0]


def reconstruct(dictionary: jax.Array, plane: jax.Array) -> jax.Array:
    """Returns the mean of the four rebuilt patches that cover each pixel."""
    height, width = plane.shape
    rows, columns = (PATCH * -(-(side + _STRIDE) // PATCH) for side in plane.shape)
    margins = [(_STRIDE, rows - height), (_STRIDE, columns - width)]
    padded, total = jnp.pad(plane, margins, "symmetric"), jnp.zeros_like(plane)
    shifts = list(itertools.product((0, _STRIDE), repeat=2))
    patches = jnp.concatenate([_cut(padded[y : y + rows, x : x + columns]) for y, x in shifts])
    rebuilt = _product(pursue(dictionary, patches), dictionary)
    rebuilt = rebuilt.reshape(len(shifts), rows // PATCH, columns // PATCH, PATCH, PATCH)
    for (y, x), blocks in zip(shifts, rebuilt, strict=True):
        joined = blocks.swapaxes(1, 2).reshape(rows, columns)
        total += joined[_STRIDE - y :, _STRIDE - x :][:height, :width]
    return total / len(shifts)


def _cut(plane: jax.Array) -> jax.Array:
    rows, columns = (side // PATCH for side in plane.shape)
    blocks = plane[: rows * PATCH, : columns * PATCH].reshape(rows, PATCH, columns, PATCH)
    return blocks.swapaxes(1, 2).reshape(-1, PATCH * PATCH)


def _cosines() -> np.ndarray:
    waves = np.cos(np.pi / PATCH * np.outer(np.arange(PATCH), np.arange(PATCH) + 0.5))
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    return np.kron(waves, waves).astype(np.float32)


def _product(left: jax.Array, right: jax.Array) -> jax.Array:
    return jnp.matmul(left, right, precision="highest")
