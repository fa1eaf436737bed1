"""Plays frames through the lean mode with the delays of a device, the same on every run."""

import concurrent.futures
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lowpowar_jax._src import displays
from lowpowar_jax._src.kit import lean_host
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.panels.panel import Backlit

READ_BACK_FRAMES, PREDICTOR_FRAMES = 2, 4  # Assumed: double buffering, and 60 ms for the models.
_LIGHT_OF_CODE = lean_host.to_linear(np.arange(256.0))
_MOST_FRAMES = 1200
_OPENGL_VERTEX_SHADER = """#version 300 es
out vec2 position;
void main() {
  position = vec2(gl_VertexID == 1, gl_VertexID == 2) * 2.0;
  gl_Position = vec4(2.0 * position - 1.0, 0.0, 1.0);
}"""


class Shown(NamedTuple):
    """A frame's `(height, width, 3)` sRGB codes, its brightness, and its share of the budget."""

    codes: np.ndarray
    brightness: float
    used: float

    @property
    def emitted(self) -> np.ndarray:
        """The light that the panel emits, as sRGB codes."""
        return lean_host.to_codes(self.brightness * _LIGHT_OF_CODE)[self.codes]


class _Late(concurrent.futures.Executor):
    """Gives each result after a fixed number of frames."""

    def __init__(self) -> None:
        self.frames = self.count = 0
        self._due: dict[int, Callable[[], None]] = {}

    def submit(self, function: Any, /, *arguments: Any, **named: Any) -> Any:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        result = function(*arguments, **named)
        self._due[self.frames + PREDICTOR_FRAMES] = functools.partial(future.set_result, result)
        self.count += 1
        return future

    def advance(self) -> None:
        self.frames += 1
        self._due.pop(self.frames, lambda: None)()


class Player(lean_host.LeanKit):
    """The reference host, with a clock of frames in place of the real one."""

    def __init__(self, folder: Path, runtime: str = "onnx", swapchain: str = "codes") -> None:
        self.predictions = _Late()
        self._fenced: list[int] = []
        super().__init__(folder, runtime, swapchain, self.predictions)
        self.display = displays.from_dict(self.manifest["display"], "kit.json")

    def reset(self) -> None:
        self._fenced.clear()
        self._drawn: tuple[np.ndarray, float, float] | None = None
        super().reset()

    def fence(self) -> Any:
        self._fenced.append(self.predictions.frames)
        return super().fence()

    def has_passed(self, fence: Any) -> bool:
        if self.predictions.frames < self._fenced[0] + READ_BACK_FRAMES:
            return False
        self._fenced.pop(0)
        return True

    def update(self, *arguments: Any, **settings: Any) -> bool:
        self.predictions.advance()
        return super().update(*arguments, **settings)

    def play(self, frame: np.ndarray, **settings: Any) -> Shown:
        """Shows a frame of sRGB codes, and measures the result in double precision."""
        if self.show(frame, **settings) or self._drawn is None:
            codes = self.read()[..., :3]
            self._drawn = codes, original_mw(frame, self.display), _full_mw(codes, self.display)
        codes, picture_mw, full_mw = self._drawn
        power = settings.get("power", self.manifest["uniforms"]["power"]["default"])
        power = self.auto.power if power == "auto" else power
        cap_mw = settings.get("power_mw", np.inf) - self.display.static_mw
        budget_mw = min(power * picture_mw, cap_mw)
        used_mw = self.brightness * full_mw
        return Shown(codes, self.brightness, used_mw / budget_mw if used_mw else 0.0)

    def settle(self, frame: np.ndarray, **settings: Any) -> Shown:
        """Holds a frame until nothing is left to do."""
        self.show(frame, **settings)
        for _ in range(_MOST_FRAMES):
            if self.is_idle:
                self.compose()
                self._drawn = None
                return self.play(frame, **settings)
            self.update(False, **settings)
        raise RuntimeError(f"the mapping has not settled: {self.report}")


class OpenGlCompositor(Player):
    """Follows the kit's guide to the letter, as a compositor under OpenGL or OpenXR would.

    Its last pass is the guide's own shader, its swapchain is sRGB, and its textures begin with the
    picture's bottom row.
    """

    def __init__(self, folder: Path, runtime: str = "onnx") -> None:
        super().__init__(folder, runtime, "srgb")
        (last_pass,) = re.findall(r"```glsl\n(.*?)```", (folder / "README.md").read_text(), re.S)
        source = f"#version 300 es\n{(folder / 'lowpowar.glsl').read_text()}\n{last_pass}"
        program = self.device.link(_OPENGL_VERTEX_SHADER, source)
        self.device.programs[self.manifest["lean"]["example"]["shader"]] = program

    def show(self, frame: np.ndarray, right: np.ndarray | None = None, **settings: Any) -> bool:
        return super().show(frame[::-1], None if right is None else right[::-1], **settings)

    def read(self, eye: int = 0) -> np.ndarray:
        return super().read(eye)[::-1]


def original_mw(frame: np.ndarray, display: Display) -> float:
    """Returns the dynamic power of a picture of sRGB codes."""
    if isinstance(panel_of(display), Backlit):
        return _white_mw(display) * float(_LIGHT_OF_CODE[frame.max()])
    if display.levels:
        red, green, blue = (_LIGHT_OF_CODE[frame[..., i]] for i in range(3))
        grey = np.maximum(color.weigh(red, green, blue), green - red - blue)
        return _white_mw(display) * float(grey.mean())
    counts = [np.bincount(frame[..., i].ravel(), minlength=256) for i in range(3)]
    return float(display.power_model(*(np.array(counts) @ _LIGHT_OF_CODE / frame[..., 0].size)))


def _full_mw(codes: np.ndarray, display: Display) -> float:
    """Returns what a frame draws at full brightness. A light source ignores what is shown."""
    if isinstance(panel_of(display), Backlit):
        return _white_mw(display) if codes.any() else 0.0
    if display.levels:
        top, gamma = display.levels - 1, display.level_gamma
        light = (np.rint(top * _LIGHT_OF_CODE ** (1 / gamma)) / top) ** gamma
        return _white_mw(display) * float(light[codes[..., 1]].mean())
    return original_mw(codes, display)


@functools.cache
def _white_mw(display: Display) -> float:
    return float(display.dynamic_mw(np.ones((1, 1, 3), np.float32)))
