"""A reference host for the kit: OpenGL ES with no screen, driven by kit.json alone.

    pip install numpy pillow PyOpenGL onnxruntime    # or ai-edge-litert
    python host.py [onnx|tflite]

Run in a kit's folder, it maps the test frame and checks the result. It needs EGL, as Mesa has.
"""

import ctypes
import functools
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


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


def load_predictor(folder: Path, runtime: str) -> Callable[..., dict[str, np.ndarray]]:
    """Returns the `onnx` or `tflite` model as a function, with inputs and outputs by name."""
    described = json.loads((folder / "kit.json").read_text())["predictor"]
    path = str(folder / described["files"][runtime])
    if runtime == "tflite":
        from ai_edge_litert.interpreter import Interpreter

        return Interpreter(path).get_signature_runner(described["tflite_signature"])
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # Idle threads would spin.
    session, names = onnxruntime.InferenceSession(path, options), list(described["outputs"])
    return lambda **inputs: dict(zip(names, session.run(names, inputs), strict=True))


class Kit:
    """Maps the frames of one stream. `float_bits` is 16 or 32, for the float textures."""

    def __init__(self, folder: Path, runtime: str = "onnx", float_bits: int = 16) -> None:
        self.manifest = json.loads((folder / "kit.json").read_text())
        if self.manifest["version"] != 1:
            raise ValueError(f"{folder}: is a kit of another version")
        self.predict, self._gl = load_predictor(folder, runtime), context()
        gl, vertex = self._gl, (folder / self.manifest["vertex_shader"]).read_text()
        names = {each["shader"] for each in self.manifest["passes"] if each["type"] == "draw"}
        self.programs = {name: self._program(vertex, (folder / name).read_text()) for name in names}
        self._framebuffer, self._textures = gl.glGenFramebuffers(1), {}
        for name, spec in self.manifest["textures"].items():
            self._textures[name] = gl.glGenTextures(1)
            gl.glBindTexture(gl.GL_TEXTURE_2D, self._textures[name])
            kind = getattr(gl, f"GL_{spec['format']}".replace("16F", f"{float_bits}F"))
            gl.glTexStorage2D(gl.GL_TEXTURE_2D, 1, kind, spec["width"], spec["height"])
            for key in (gl.GL_TEXTURE_MIN_FILTER, gl.GL_TEXTURE_MAG_FILTER):
                gl.glTexParameteri(gl.GL_TEXTURE_2D, key, getattr(gl, f"GL_{spec['filter']}"))
            for key in (gl.GL_TEXTURE_WRAP_S, gl.GL_TEXTURE_WRAP_T):
                gl.glTexParameteri(gl.GL_TEXTURE_2D, key, gl.GL_CLAMP_TO_EDGE)
        self.reset()

    def reset(self) -> None:
        """Starts afresh."""
        gl = self._gl
        for name, spec in self.manifest["textures"].items():
            self._attach(name)
            clear = gl.glClearBufferuiv if spec["format"].endswith("UI") else gl.glClearBufferfv
            clear(gl.GL_COLOR, 0, [0, 0, 0, 0])

    def map(self, frame: np.ndarray, **uniforms: float) -> np.ndarray:
        """Maps the next `(height, width, 3)` uint8 frame. Uniforms left out take their defaults."""
        gl, manifest, textures = self._gl, self.manifest, self._textures
        shape = manifest["size"]["height"], manifest["size"]["width"], 3
        if frame.shape != shape or frame.dtype != np.uint8:
            raise ValueError(f"the frame must be uint8 {shape}, not {frame.dtype} {frame.shape}")
        if unknown := uniforms.keys() - manifest["uniforms"].keys():
            raise ValueError(f"no such uniform: {', '.join(unknown)}")
        for last, name in manifest["state"].items():
            textures[last], textures[name] = textures[name], textures[last]
        rgba = np.pad(frame, [(0, 0), (0, 0), (0, 1)])
        self._upload(manifest["input"], rgba, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE)
        values = {name: spec["default"] for name, spec in manifest["uniforms"].items()} | uniforms
        for step in manifest["passes"]:
            if step["type"] == "draw":
                self._draw(step, values)
            else:
                self._predict(manifest["predictor"])
        return self.read(manifest["output"])

    def read(self, name: str) -> Any:
        """Returns a texture's RGB bytes, or its fields by name."""
        gl, spec = self._gl, self._attach(name)
        kind = (gl.GL_RGBA, gl.GL_UNSIGNED_BYTE)
        if fields := spec.get("fields"):
            kind = (gl.GL_RGBA_INTEGER, gl.GL_UNSIGNED_INT)
        data = np.empty((spec["height"], spec["width"], 4), np.float32 if fields else np.uint8)
        gl.glReadPixels(0, 0, *data.shape[1::-1], *kind, ctypes.c_void_p(data.ctypes.data))
        if fields:
            return {field["name"]: float(data[0, i, 0]) for i, field in enumerate(fields)}
        return data[..., :3]

    def _draw(self, step: dict[str, Any], values: dict[str, float]) -> None:
        gl, program, spec = self._gl, self.programs[step["shader"]], self._attach(step["target"])
        gl.glViewport(0, 0, spec["width"], spec["height"])
        gl.glUseProgram(program)
        for unit, (sampler, texture) in enumerate(step["samplers"].items()):
            gl.glActiveTexture(gl.GL_TEXTURE0 + unit)
            gl.glBindTexture(gl.GL_TEXTURE_2D, self._textures[texture])
            gl.glUniform1i(gl.glGetUniformLocation(program, sampler), unit)
        for name in step["uniforms"]:
            gl.glUniform1f(gl.glGetUniformLocation(program, name), values[name])
        gl.glDrawArrays(gl.GL_TRIANGLES, 0, 3)

    def _predict(self, described: dict[str, Any]) -> None:
        inputs = {}
        for name, spec in described["inputs"].items():
            content = self.read(spec["texture"])
            value = content[spec["field"]] if "field" in spec else content / 255
            inputs[name] = np.reshape(value, spec["shape"]).astype(described["type"])
        for name, value in self.predict(**inputs).items():
            texture = described["outputs"][name]["texture"]
            self._upload(texture, value, self._gl.GL_RED, self._gl.GL_FLOAT)

    def _upload(self, name: str, data: np.ndarray, *kind: int) -> None:
        gl, spec, data = self._gl, self.manifest["textures"][name], np.ascontiguousarray(data)
        gl.glBindTexture(gl.GL_TEXTURE_2D, self._textures[name])
        gl.glTexSubImage2D(gl.GL_TEXTURE_2D, 0, 0, 0, spec["width"], spec["height"], *kind, data)

    def _attach(self, name: str) -> Any:
        gl, texture = self._gl, self._textures[name]
        gl.glBindFramebuffer(gl.GL_FRAMEBUFFER, self._framebuffer)
        gl.glFramebufferTexture2D(
            gl.GL_FRAMEBUFFER, gl.GL_COLOR_ATTACHMENT0, gl.GL_TEXTURE_2D, texture, 0
        )
        return self.manifest["textures"][name]

    def _program(self, vertex: str, fragment: str) -> int:
        gl, program = self._gl, self._gl.glCreateProgram()
        for stage, source in ((gl.GL_VERTEX_SHADER, vertex), (gl.GL_FRAGMENT_SHADER, fragment)):
            shader = gl.glCreateShader(stage)
            gl.glShaderSource(shader, source)
            gl.glCompileShader(shader)
            if not gl.glGetShaderiv(shader, gl.GL_COMPILE_STATUS):
                raise ValueError(gl.glGetShaderInfoLog(shader))
            gl.glAttachShader(program, shader)
        gl.glLinkProgram(program)
        return int(program)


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
    sys.exit(not check(Path(__file__).parent, *sys.argv[1:]))
