"""A reference host for the lean mode: OpenGL ES with no screen, driven by kit.json alone.

    pip install numpy pillow PyOpenGL onnxruntime    # or ai-edge-litert
    python lean_host.py [onnx|tflite]

Run in a kit's folder, it shows the test frame until the mapping settles, and checks the result.
`LeanKit.update` is the part to port. It never waits, for the GPU or for the predictor.
"""

import collections
import concurrent.futures
import ctypes
import json
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lowpowar_jax._src.kit import auto_power, host

# The format of the picture and of the result, and the uniforms that say what it holds.
SWAPCHAINS = {
    "codes": ("RGBA8", {"frame_is_encoded": 1, "linear_steps": 0}),
    "srgb": ("SRGB8_ALPHA8", {"frame_is_encoded": 0, "linear_steps": 0}),
    "float": ("RGBA16F", {"frame_is_encoded": 0, "linear_steps": 0}),
    "linear8": ("RGBA8", {"frame_is_encoded": 0, "linear_steps": 255}),
}
_EYES = {"frame": "shown", "right_frame": "right_shown"}
_LEAST_SHARE = 1e-3  # The predictor is asked for no less, so that float16 can hold its gains.


class _Reading(NamedTuple):
    """Textures on their way from the GPU in one buffer, and the run that drew them."""

    fence: Any
    buffer: int
    textures: dict[str, np.ndarray]
    run: int


class LeanKit:
    """Maps the frames of one stream.

    Attributes:
      brightness: what to set the panel to, together with the frame that was just drawn.
      report: the fields of the newest `state` that has been read back.
      is_idle: whether nothing will happen until the picture or a uniform changes.
    """

    def __init__(
        self,
        folder: Path,
        runtime: str = "onnx",
        swapchain: str = "codes",
        executor: concurrent.futures.Executor | None = None,
    ) -> None:
        self.manifest = json.loads((folder / "kit.json").read_text())
        if self.manifest["version"] not in (1, 2) or "lean" not in self.manifest:
            raise ValueError(f"{folder}: is a kit of another version, with no lean mode")
        self._lean = lean = self.manifest["lean"]
        self.models = {
            name: host.load_model(folder, model, runtime if name == "predictor" else "onnx")
            for name, model in lean["models"].items()
        }
        self._executor = executor or concurrent.futures.ThreadPoolExecutor(1)
        self._table = json.loads((folder / self.manifest["auto_power"]).read_text())
        kind, self._swapchain = SWAPCHAINS[swapchain]
        picture = lean["textures"]["frame"] | {"format": kind}
        specs = lean["textures"] | dict.fromkeys([*_EYES, *_EYES.values()], picture)
        draws = [*lean["passes"], *lean["copies"], *lean["audit"].values(), lean["example"]]
        self.device = host.Device(folder, specs, draws)
        self._readings: collections.deque[_Reading] = collections.deque()
        self.reset()

    def reset(self) -> None:
        """Starts afresh."""
        while self._readings:
            self._release(self._readings.popleft())
        self.device.clear()
        self._answers = {}  # By texture: the last answer, and the newest.
        for name, spec in self._lean["textures"].items():
            if "depth" in spec:
                channels = 2 if spec["format"].startswith("RGBA") else 1
                size = spec["width"] * spec["height"] * spec["depth"]
                self._answers[name] = np.zeros((size, 2, channels), np.float32)
                self.device.upload(name, self._answers[name])
        self.auto = auto_power.AutoPower(self._table)
        self.brightness, self.is_idle = 1.0, False
        self.report: dict[str, float] = {}
        self._pictures: list[np.ndarray] = []
        self._values: dict[str, float] = {}
        self._prediction: concurrent.futures.Future[dict[str, np.ndarray]] | None = None
        self._asked: dict[str, float] = {}  # The state that the models were last run for.
        self._is_predicting, self._answered_cuts, self._blend = False, 0.0, 1.0
        self._credit, self._still_seconds = self._lean["schedule"]["most_credit"], 0.0
        self._runs = self._reported_run = self._disturbed_run = self._strips = 0

    def show(self, frame: np.ndarray, right: np.ndarray | None = None, **settings: Any) -> bool:
        """Does what a compositor does for a frame, and returns whether it had to be drawn again.

        Frames are `(height, width, 3 or 4)`, uint8 or, for a `float` swapchain, float32. `right` is
        the other eye's. `settings` are those of `update`.
        """
        pictures = [frame] if right is None else [frame, right]
        changed = len(pictures) != len(self._pictures) or not all(
            map(np.array_equal, pictures, self._pictures)
        )
        if changed:  # A compositor knows this without looking.
            for name, picture in zip(_EYES, pictures, strict=False):
                self.device.upload(name, self._as_rgba(picture))
            self._pictures = [picture.copy() for picture in pictures]
        if must_draw := self.update(changed, eyes=len(pictures), **settings):
            self.compose()
        return must_draw

    def compose(self) -> None:
        """Runs the example of a last pass, for each eye."""
        example = self._lean["example"]
        for name in list(_EYES)[: len(self._pictures)]:
            step = example | {
                "target": _EYES[name],
                "samplers": example["samplers"] | {"frame": name},
            }
            self.device.draw(step, self._swapchain)

    def read(self, eye: int = 0) -> np.ndarray:
        """Returns the RGBA that was drawn. This waits for the GPU, so it is only for checks."""
        return self.device.read_pixels(list(_EYES.values())[eye])

    def update(
        self,
        changed: bool,
        seconds: float = 1 / 60,
        eyes: int = 1,
        reference_ratio: float | None = None,
        **uniforms: Any,
    ) -> bool:
        """Call this once a frame, before the last pass. It returns whether that pass must run.

        Args:
          changed: whether the picture differs from the last one.
          seconds: the time since the last call.
          eyes: 2 if `right_frame` holds another picture.
          reference_ratio: for an automatic power.
          uniforms: as in kit.json. `power` may be "auto", and then follows `background_nits`.
        """
        schedule, seconds = self._lean["schedule"], _within(seconds, 3600)
        values = self._conditions(
            host.with_defaults(self.manifest, uniforms), seconds, reference_ratio
        )
        frame_seconds = min(max(seconds, 0.001), 0.1)
        self._collect()
        self._blend = min(self._blend + frame_seconds / schedule["fade_seconds"], 1.0)
        self._still_seconds = 0.0 if changed else self._still_seconds + seconds
        earned = seconds * schedule["credit_per_second"]
        self._credit = min(self._credit + earned, schedule["most_credit"])
        self.brightness = self._brightness(values)
        values |= {"brightness": self.brightness, "blend": self._blend, "eyes": eyes}
        values |= {"answered_cuts": self._answered_cuts, **self._swapchain}

        is_disturbed = changed or values != self._values
        self._values = values
        if is_disturbed:
            self._disturbed_run = self._runs + 1
        is_current = self._reported_run >= self._disturbed_run > 0
        status = self._lean["statuses"][int(self.report["status"])] if is_current else "adjusting"

        is_still = self._still_seconds >= schedule["still_seconds"]
        is_due = not self._is_predicting and self._is_prediction_stale()
        # A picture that only moves waits for full credit, and so leaves some for the next cut.
        is_urgent = is_still or self.report.get("cuts") != self._answered_cuts
        predicting = is_due and self._credit >= (1 if is_urgent else schedule["most_credit"])
        if predicting:
            self._is_predicting = True
            self._credit -= 1 if is_urgent else schedule["moving_cost"]

        if schedule["audits_while_moving"]:
            is_auditing = status != "verified"
        else:
            is_auditing = status == "resting" and is_still and not (self._is_predicting or is_due)
        audited = self._audit(values) if is_auditing else False
        self._strips *= is_auditing

        self.is_idle = status == "verified" and not (self._is_predicting or is_due)
        must_run = status == "adjusting" or audited or predicting
        if must_run:
            flags = {"changed": changed, "audited": audited, "predicting": predicting}
            self._run(values | flags | {"seconds": frame_seconds})
        return must_run

    def fence(self) -> Any:
        """Marks the commands that the GPU has been given so far."""
        fence = self.device.gl.glFenceSync(self.device.gl.GL_SYNC_GPU_COMMANDS_COMPLETE, 0)
        self.device.gl.glFlush()
        return fence

    def has_passed(self, fence: Any) -> bool:
        """Returns at once whether the GPU has finished them."""
        gl = self.device.gl
        return bool(gl.glClientWaitSync(fence, 0, 0) != gl.GL_TIMEOUT_EXPIRED)

    def _conditions(self, values: Any, seconds: float, reference_ratio: float | None) -> Any:
        if values["power"] == "auto":
            values["power"] = self.auto.update(values["background_nits"], seconds, reference_ratio)
            values["background_nits"] = self.auto.background_nits
        return {name: _within(value, 1e30) for name, value in values.items()}

    def _brightness(self, values: dict[str, float]) -> float:
        """The limits act at once, and only what is known of the picture comes late."""
        if not self._lean["brightness_control"]:
            return 1.0
        display = self.manifest["display"]
        white = self.report.get("white", 1.0)
        original_mw = self.report.get("original_mw", self.manifest["white_mw"])
        cap_mw = max(values["power_mw"] - display["static_mw"], 0.0)
        return min(white * min(values["power"], 1.0, cap_mw / max(original_mw, 1e-30)), 1.0)

    def _is_prediction_stale(self) -> bool:
        report, asked, schedule = self.report, self._asked, self._lean["schedule"]
        if not (report and self.models):
            return False
        return report["staleness"] >= schedule["least_staleness"] or any(
            max(report[x], asked[x]) > schedule["conditions_ratio"] * min(report[x], asked[x])
            for x in ("share", "background_nits")
        )

    def _audit(self, values: dict[str, float]) -> bool:
        """Measures the next strip of the picture, and returns whether it was the last."""
        audit, count = self._lean["audit"], self._lean["schedule"]["audit_strips"]
        height = self._lean["textures"][audit["strip"]["target"]]["height"]
        rows = range(height * self._strips // count, height * (self._strips + 1) // count)
        self.device.draw(audit["strip"], values, rows)
        self._strips = (self._strips + 1) % count
        if not self._strips:
            self.device.draw(audit["gather"], values)
            self._disturbed_run = self._runs + 1
        return not self._strips

    def _run(self, values: dict[str, Any]) -> None:
        steps = self._lean["passes"]
        copies = self._lean["copies"] if values["predicting"] else []
        self.device.swap(self._lean["swaps"])
        for step in (*steps, *copies):
            self.device.draw(step, values)
        self._runs += 1
        self._start_reading(["state", *(step["target"] for step in copies)])

    def _start_reading(self, names: list[str]) -> None:
        gl, specs = self.device.gl, self.device.specs
        texel_bytes = {"RGBA8": 4, "RGBA32UI": 16}
        sizes = [
            specs[x]["width"] * specs[x]["height"] * texel_bytes[specs[x]["format"]] for x in names
        ]
        buffer = gl.glGenBuffers(1)
        gl.glBindBuffer(gl.GL_PIXEL_PACK_BUFFER, buffer)
        gl.glBufferData(gl.GL_PIXEL_PACK_BUFFER, sum(sizes), None, gl.GL_STREAM_READ)
        textures = {x: self.device.read_pixels(x, sum(sizes[:i])) for i, x in enumerate(names)}
        gl.glBindBuffer(gl.GL_PIXEL_PACK_BUFFER, 0)
        self._readings.append(_Reading(self.fence(), buffer, textures, self._runs))

    def _collect(self) -> None:
        """Takes in whatever the GPU and the models have finished."""
        gl, readings = self.device.gl, self._readings
        while readings and self.has_passed(readings[0].fence):
            reading = readings.popleft()
            gl.glBindBuffer(gl.GL_PIXEL_PACK_BUFFER, reading.buffer)
            size = sum(array.nbytes for array in reading.textures.values())
            address = gl.glMapBufferRange(gl.GL_PIXEL_PACK_BUFFER, 0, size, gl.GL_MAP_READ_BIT)
            for array in reading.textures.values():
                ctypes.memmove(array.ctypes.data, address, array.nbytes)
                address += array.nbytes
            gl.glUnmapBuffer(gl.GL_PIXEL_PACK_BUFFER)
            gl.glBindBuffer(gl.GL_PIXEL_PACK_BUFFER, 0)
            self._release(reading)
            fields, numbers = self._lean["textures"]["state"]["fields"], reading.textures["state"]
            self.report = {field["name"]: float(numbers.flat[i]) for i, field in enumerate(fields)}
            self._reported_run = reading.run
            if len(reading.textures) > 1:
                self._asked = self.report
                self._prediction = self._executor.submit(
                    self._predict, self.report, reading.textures
                )
        if self._prediction and self._prediction.done():
            self._take(self._prediction.result())

    def _release(self, reading: _Reading) -> None:
        self.device.gl.glDeleteSync(reading.fence)
        self.device.gl.glDeleteBuffers(1, [reading.buffer])

    def _predict(self, state: Any, textures: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Runs the models, on another thread. An input with no origin is an earlier output."""
        state = state | {"share": max(state["share"], _LEAST_SHARE)}
        outputs: dict[str, np.ndarray] = {}
        for name, model in self._lean["models"].items():
            inputs = {}
            for input_name, spec in model["inputs"].items():
                if "texture" in spec:
                    value = textures[spec["texture"]][..., :3] / 255
                else:
                    value = state[spec["field"]] if "field" in spec else outputs[input_name]
                inputs[input_name] = np.reshape(value, spec["shape"]).astype(np.float32)
            outputs |= self.models[name](**inputs)
        answer = {name: np.zeros_like(both[:, 1]) for name, both in self._answers.items()}
        for model in self._lean["models"].values():
            for name, spec in model["outputs"].items():
                divisor = state[spec["divided_by"]] if "divided_by" in spec else 1.0
                answer[spec["texture"]][:, spec["channel"]] = outputs[name].ravel() / divisor
        return answer

    def _take(self, answer: dict[str, np.ndarray]) -> None:
        """Starts to blend an answer in. After a cut, the shaders do that from uniform dimming."""
        is_first = self._asked["cuts"] != self._answered_cuts
        for name, newest in answer.items():
            both = self._answers[name]
            both[:, 0] = (
                newest if is_first else both[:, 0] + self._blend * (both[:, 1] - both[:, 0])
            )
            both[:, 1] = newest
            self.device.upload(name, both)
        self._blend, self._answered_cuts = float(is_first), self._asked["cuts"]
        self._prediction, self._is_predicting = None, False
        self._disturbed_run = self._runs + 1

    def _as_rgba(self, picture: np.ndarray) -> np.ndarray:
        spec = self.device.specs["frame"]
        sides, dtype = (spec["height"], spec["width"]), "uint8"
        if spec["format"].endswith("F"):
            dtype = "float32"
        if picture.shape not in ((*sides, 3), (*sides, 4)) or picture.dtype != dtype:
            given = f"{picture.dtype} {picture.shape}"
            raise ValueError(f"the frame must be {dtype} {(*sides, 3)}, or have alpha, not {given}")
        missing = [(0, 0), (0, 0), (0, 4 - picture.shape[2])]
        return np.pad(picture, missing, constant_values=255 if dtype == "uint8" else 1)


def _within(value: float, most: float) -> float:
    """NaN counts as 0, as in the shaders."""
    return min(float(value), most) if value > 0 else 0.0


def to_linear(codes: np.ndarray) -> np.ndarray:
    value = codes / 255
    return np.where(value <= 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)


def to_codes(light: np.ndarray) -> np.ndarray:
    curved = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    return np.rint(255 * curved).astype(np.uint8)


def check(folder: Path, runtime: str = "onnx") -> bool:
    """Lets the test frame settle, prints how it went, and returns whether it passed."""
    from PIL import Image

    kit = LeanKit(folder, runtime)
    test = kit.manifest["test"]
    frame, expected = (np.asarray(Image.open(folder / test[key])) for key in ("frame", "expected"))
    while not kit.is_idle:
        kit.show(frame)
        time.sleep(1 / 60)  # A compositor would wait for the panel.
    emitted = to_codes(kit.brightness * to_linear(kit.read()[..., :3]))
    near = np.mean(np.abs(emitted.astype(int) - expected).max(-1) <= test["codes"])
    used, budget = kit.report["dynamic_mw"], kit.report["budget_mw"]
    caveat = kit.manifest["power_caveat"]
    print(
        f"{near:.2%} of pixels within {test['codes']} codes; {used:.2f} of {budget:.2f} mW"
        f"{caveat and f' ({caveat})'}; brightness {kit.brightness:.3f}"
    )
    return bool(near >= test["share"] and used <= budget)


if __name__ == "__main__":
    try:
        sys.exit(not check(Path(__file__).parent, *sys.argv[1:]))
    except ValueError as error:
        sys.exit(str(error))
