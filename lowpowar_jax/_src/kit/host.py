"""A reference host for the exact mode: OpenGL ES with no screen, driven by kit.json alone.

    pip install numpy pillow PyOpenGL onnxruntime    # or ai-edge-litert
    python host.py [onnx|tflite]

Run in a kit's folder, it maps the test frame and checks the result. It needs EGL, as Mesa has.
lean_host.py, the host for the lean mode, builds on it.
"""

import ctypes
import functools
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

Model = Callable[..., dict[str, np.ndarray]]


@functools.cache
def context() -> Any:
    """Makes an OpenGL ES 3 context current, and returns its functions."""
    os.environ.setdefault("PYOPENGL_PLATFORM", "egl")
    os.environ.setdefault("EGL_PLATFORM", "surfaceless")
    from OpenGL import EGL, GLES3

    display = EGL.eglGetDisplay(EGL.EGL_DEFAULT_DISPLAY)
    EGL.eglInitialize(display, None, None)
    EGL.eglBindAPI(EGL.EGL_OPENGL_ES_API)
    version = (EGL.EGLint * 3)(EGL.EGL_CONTEXT_CLIENT_VERSION, 3, EGL.EGL_NONE)
    made = EGL.eglCreateContext(display, EGL.EGLConfig(), EGL.EGL_NO_CONTEXT, version)
    EGL.eglMakeCurrent(display, EGL.EGL_NO_SURFACE, EGL.EGL_NO_SURFACE, made)
    GLES3.glDisable(GLES3.GL_DITHER)
    return GLES3


def load_predictor(folder: Path, runtime: str) -> Model:
    """Returns the `onnx` or `tflite` predictor as a function, with inputs and outputs by name."""
    return load_model(folder, json.loads((folder / "kit.json").read_text())["predictor"], runtime)


def load_model(folder: Path, described: Mapping[str, Any], runtime: str) -> Model:
    """Does the same for any model that kit.json describes."""
    if runtime not in described["files"]:
        raise ValueError(f"{folder}: has models for {' and '.join(described['files'])} only")
    path = str(folder / described["files"][runtime])
    if runtime == "tflite":
        from ai_edge_litert.interpreter import Interpreter

        return Interpreter(path).get_signature_runner("serving_default")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # Idle threads would spin.
    session, names = onnxruntime.InferenceSession(path, options), list(described["outputs"])
    return lambda **inputs: dict(zip(names, session.run(names, inputs), strict=True))


class Device:
    """The textures and programs that kit.json describes, and the draws among them."""

    def __init__(self, folder: Path, specs: Mapping[str, Any], draws: Iterable[Any]) -> None:
        self.gl, self.specs = context(), specs
        vertex, names = (folder / "screen.vert").read_text(), {each["shader"] for each in draws}
        self.programs = {name: self.link(vertex, (folder / name).read_text()) for name in names}
        self.textures = {name: self._texture(spec) for name, spec in specs.items()}
        self._framebuffer = self.gl.glGenFramebuffers(1)

    def clear(self) -> None:
        """Fills every 2D texture with zeros."""
        gl = self.gl
        for name, spec in self.specs.items():
            if "depth" not in spec:
                self.attach(name)
                is_whole = spec["format"].endswith("UI")
                (gl.glClearBufferuiv if is_whole else gl.glClearBufferfv)(gl.GL_COLOR, 0, [0] * 4)

    def swap(self, pairs: Mapping[str, str]) -> None:
        for a, b in pairs.items():
            self.textures[a], self.textures[b] = self.textures[b], self.textures[a]

    def draw(self, step: Any, values: Mapping[str, float], rows: range | None = None) -> None:
        """Runs a pass, for all of its target or for some rows."""
        gl, program, spec = self.gl, self.programs[step["shader"]], self.attach(step["target"])
        rows = range(spec["height"]) if rows is None else rows
        gl.glViewport(0, rows.start, spec["width"], len(rows))
        gl.glUseProgram(program)
        for unit, (sampler, texture) in enumerate(step["samplers"].items()):
            gl.glActiveTexture(gl.GL_TEXTURE0 + unit)
            gl.glBindTexture(self._kind(self.specs[texture]), self.textures[texture])
            gl.glUniform1i(gl.glGetUniformLocation(program, sampler), unit)
        for name in step["uniforms"]:
            gl.glUniform1f(gl.glGetUniformLocation(program, name), values[name])
        gl.glDrawArrays(gl.GL_TRIANGLES, 0, 3)

    def upload(self, name: str, data: np.ndarray) -> None:
        """Replaces a texture with uint8 or float32 data, whose size tells its channels."""
        gl, spec, data = self.gl, self.specs[name], np.ascontiguousarray(data)
        sides = [spec[side] for side in ("width", "height", "depth") if side in spec]
        channels = {1: gl.GL_RED, 2: gl.GL_RG, 4: gl.GL_RGBA}[data.size // math.prod(sides)]
        number = gl.GL_UNSIGNED_BYTE if data.dtype == np.uint8 else gl.GL_FLOAT
        gl.glBindTexture(self._kind(spec), self.textures[name])
        replace = gl.glTexSubImage3D if "depth" in spec else gl.glTexSubImage2D
        replace(self._kind(spec), 0, *[0] * len(sides), *sides, channels, number, data)

    def read_pixels(self, name: str, address: int | None = None) -> np.ndarray:
        """Returns a texture's texels, which waits for the GPU.

        Given an `address` in the bound pixel buffer, it only starts a copy to there, and returns an
        empty array of the right shape and type.
        """
        gl, spec = self.gl, self.attach(name)
        kind, dtype = (gl.GL_RGBA, gl.GL_UNSIGNED_BYTE), "uint8"
        if spec["format"].endswith("UI"):
            kind, dtype = (gl.GL_RGBA_INTEGER, gl.GL_UNSIGNED_INT), "float32"
        elif spec["format"].endswith("F"):
            kind, dtype = (gl.GL_RGBA, gl.GL_FLOAT), "float32"
        data = np.empty((spec["height"], spec["width"], 4), dtype)
        pointer = ctypes.c_void_p(data.ctypes.data if address is None else address)
        gl.glReadPixels(0, 0, spec["width"], spec["height"], *kind, pointer)
        return data

    def attach(self, name: str) -> Any:
        gl, texture = self.gl, self.textures[name]
        gl.glBindFramebuffer(gl.GL_FRAMEBUFFER, self._framebuffer)
        gl.glFramebufferTexture2D(
            gl.GL_FRAMEBUFFER, gl.GL_COLOR_ATTACHMENT0, gl.GL_TEXTURE_2D, texture, 0
        )
        return self.specs[name]

    def link(self, vertex: str, fragment: str) -> int:
        gl, program = self.gl, self.gl.glCreateProgram()
        for stage, source in ((gl.GL_VERTEX_SHADER, vertex), (gl.GL_FRAGMENT_SHADER, fragment)):
            shader = gl.glCreateShader(stage)
            gl.glShaderSource(shader, source)
            gl.glCompileShader(shader)
            if not gl.glGetShaderiv(shader, gl.GL_COMPILE_STATUS):
                raise ValueError(gl.glGetShaderInfoLog(shader))
            gl.glAttachShader(program, shader)
        gl.glLinkProgram(program)
        return int(program)

    def _texture(self, spec: Mapping[str, Any]) -> int:
        gl, kind, texture = self.gl, self._kind(spec), self.gl.glGenTextures(1)
        gl.glBindTexture(kind, texture)
        sides = [spec[side] for side in ("width", "height", "depth") if side in spec]
        allocate = gl.glTexStorage3D if "depth" in spec else gl.glTexStorage2D
        allocate(kind, 1, getattr(gl, f"GL_{spec['format']}"), *sides)
        for key in (gl.GL_TEXTURE_MIN_FILTER, gl.GL_TEXTURE_MAG_FILTER):
            gl.glTexParameteri(kind, key, getattr(gl, f"GL_{spec['filter']}"))
        for key in (gl.GL_TEXTURE_WRAP_S, gl.GL_TEXTURE_WRAP_T, gl.GL_TEXTURE_WRAP_R):
            gl.glTexParameteri(kind, key, gl.GL_CLAMP_TO_EDGE)
        return int(texture)

    def _kind(self, spec: Mapping[str, Any]) -> Any:
        return self.gl.GL_TEXTURE_3D if "depth" in spec else self.gl.GL_TEXTURE_2D


class Kit:
    """Maps the frames of one stream. `float_bits` is 16 or 32, for the float textures."""

    def __init__(self, folder: Path, runtime: str = "onnx", float_bits: int = 16) -> None:
        self.manifest = manifest = json.loads((folder / "kit.json").read_text())
        if manifest["version"] != 1:
            raise ValueError(f"{folder}: is a kit of another version, with no exact mode")
        specs = {
            name: spec | {"format": spec["format"].replace("16F", f"{float_bits}F")}
            for name, spec in manifest["textures"].items()
        }
        self.predict = load_predictor(folder, runtime)
        self.device = Device(folder, specs, [x for x in manifest["passes"] if x["type"] == "draw"])
        self.programs = self.device.programs
        self.reset()

    def reset(self) -> None:
        """Starts afresh."""
        self.device.clear()

    def map(self, frame: np.ndarray, **uniforms: float) -> np.ndarray:
        """Maps the next `(height, width, 3)` uint8 frame. Uniforms left out take their defaults."""
        manifest, device = self.manifest, self.device
        shape = manifest["size"]["height"], manifest["size"]["width"], 3
        if frame.shape != shape or frame.dtype != np.uint8:
            raise ValueError(f"the frame must be uint8 {shape}, not {frame.dtype} {frame.shape}")
        values = with_defaults(manifest, uniforms)
        device.swap(manifest["state"])
        device.upload(manifest["input"], np.pad(frame, [(0, 0), (0, 0), (0, 1)]))
        for step in manifest["passes"]:
            if step["type"] == "draw":
                device.draw(step, values)
            else:
                self._predict(manifest["predictor"])
        return self.read(manifest["output"])

    def read(self, name: str) -> Any:
        """Returns a texture's RGB bytes, or its fields by name."""
        data = self.device.read_pixels(name)
        if fields := self.manifest["textures"][name].get("fields"):
            return {field["name"]: float(data[0, i, 0]) for i, field in enumerate(fields)}
        return data[..., :3]

    def _predict(self, described: dict[str, Any]) -> None:
        inputs = {}
        for name, spec in described["inputs"].items():
            content = self.read(spec["texture"])
            value = content[spec["field"]] if "field" in spec else content / 255
            inputs[name] = np.reshape(value, spec["shape"]).astype(described["type"])
        for name, value in self.predict(**inputs).items():
            self.device.upload(described["outputs"][name]["texture"], value)


def with_defaults(manifest: Mapping[str, Any], uniforms: Mapping[str, Any]) -> dict[str, Any]:
    """Returns every uniform that a caller may set."""
    if unknown := uniforms.keys() - manifest["uniforms"].keys():
        raise ValueError(f"no such uniform: {', '.join(unknown)}")
    return {name: uniforms.get(name, x["default"]) for name, x in manifest["uniforms"].items()}


def check(folder: Path, runtime: str = "onnx") -> bool:
    """Maps the test frame, prints how it went, and returns whether it passed."""
    from PIL import Image

    kit = Kit(folder, runtime)
    test = kit.manifest["test"]
    frame, expected = (np.asarray(Image.open(folder / test[key])) for key in ("frame", "expected"))
    near = np.mean(np.abs(kit.map(frame).astype(int) - expected).max(-1) <= test["codes"])
    report = kit.read(kit.manifest["report"])
    used, budget = report["dynamic_mw"], report["budget_mw"]
    print(f"{near:.2%} of pixels within {test['codes']} codes; {used:.2f} of {budget:.2f} mW")
    return bool(near >= test["share"] and used <= budget)


if __name__ == "__main__":
    try:
        sys.exit(not check(Path(__file__).parent, *sys.argv[1:]))
    except ValueError as error:
        sys.exit(str(error))
