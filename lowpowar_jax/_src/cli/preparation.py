"""What `--dark_mode` and `--size` do to a picture before it is mapped."""

import numpy as np

from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.dark_mode import layout, recolor
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.render import renderer


class Preparation:
    """Prepares one image, or the frames of one clip in order."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._memory: layout.Memory | None = None
        self.page_mw: list[float] = []  # Each picture's dynamic power without dark mode, if any.

    def apply(self, picture: np.ndarray) -> np.ndarray:
        if not self._settings.dark_mode:
            return self._resize(picture)
        self.page_mw.append(renderer.dynamic_mw(self._resize(picture), self._settings.display))
        # Before resizing, text is sharp and black bars are not yet there to mislead it.
        dark, self._memory = recolor.convert(picture, self._memory)
        return self._resize(np.asarray(dark))

    def importance_for(self, picture: np.ndarray) -> np.ndarray | None:
        """Returns the mask of `--importance`, moved as `apply` moves this picture."""
        if self._settings.importance is None:
            return None
        mask, size = np.asarray(self._settings.importance), self._settings.size
        return mask if size is None else fitting.letterbox_mask(mask, picture.shape, *size[::-1])

    def _resize(self, picture: np.ndarray) -> np.ndarray:
        size = self._settings.size
        return picture if size is None else fitting.letterbox(picture, *size[::-1])
