"""Maps a stream of frames within a budget and without flicker. The state is an explicit pytree.

Example:
    state = video.init(frames[0].shape)
    for frame in frames:
        mapped, state = video.update(weights, state, frame, 0.2, background_nits=12.0)
"""

from lowpowar_jax._src.video.stream import State, init, update

__all__ = ["State", "init", "update"]
