"""Maps a stream of frames within a budget and without flicker. The state is an explicit pytree.

Call `init` once, and then `update` for each frame, passing on the state that it returns.
"""

from lowpowar_jax._src.video.stream import State, init, update

__all__ = ["State", "init", "update"]
