"""Counts the work that a kit gives a device, and turns the counts into an estimate of its power."""

import ctypes
import dataclasses
import json
import math
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kit_checks import shader_counts
from lowpowar_jax._src.kit import host

# Picojoules. The first is Arm's rule of thumb, 100 mW for each GB/s. The others are Horowitz's
# (2014) for a float32 product and for 8 bytes from a small cache, at 45 nm.
BYTE_PJ, OPERATION_PJ, TEXEL_PJ = 100.0, 3.7, 10.0
CACHE_LINE_BYTES = 64

_TEXEL_BYTES = {"R16F": 2, "RG8": 2, "RGBA16F": 8, "RGBA32UI": 16}  # The others have 4.
_NO_COPY = ("Reshape", "Identity", "Squeeze", "Unsqueeze", "Loop")
_PART_COPY = ("Slice", "Gather", "GatherND")


@dataclasses.dataclass(frozen=True)
class Cost:
    """Counts of work. A filtered read touches several `texels`, and `bytes` go to or from DRAM."""

    draws: float = 0
    reads: float = 0
    texels: float = 0
    bytes: float = 0
    operations: float = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*np.add(dataclasses.astuple(self), dataclasses.astuple(other)).tolist())

    def __mul__(self, times: float) -> "Cost":
        return Cost(*(times * count for count in dataclasses.astuple(self)))

    @property
    def milliwatts(self) -> float:
        """The estimated power, if this is the work of one second."""
        picojoules = BYTE_PJ * self.bytes + OPERATION_PJ * self.operations + TEXEL_PJ * self.texels
        return picojoules * 1e-9


class Meter:
    """Takes over a device's draws, uploads and read-backs, and adds their cost to `total`.

    A draw writes its target once, and reads each of its textures once: all of it, or a cache line
    for each read if that is less. Nothing stays in a cache from one draw to the next. The picture
    and the result are the compositor's own, so what its last pass moves of them is not counted.
    """

    def __init__(self, device: host.Device, folder: Path) -> None:
        self.total, self._device, gl = Cost(), device, device.gl
        vertex = (folder / "screen.vert").read_text().replace("300 es", "310 es")
        for name in device.programs:
            source = shader_counts.instrumented((folder / name).read_text())
            device.programs[name] = device.link(vertex, source)
        self._buffer = gl.glGenBuffers(1)
        self._draw, self._upload, self._read = device.draw, device.upload, device.read_pixels
        vars(device).update(draw=self.draw, upload=self.upload, read_pixels=self.read_pixels)

    def draw(self, step: Any, values: Mapping[str, float], rows: range | None = None) -> None:
        gl, counts = self._device.gl, np.zeros(len(shader_counts.COUNTERS), np.uint32)
        gl.glBindBufferBase(gl.GL_SHADER_STORAGE_BUFFER, 0, self._buffer)
        gl.glBufferData(gl.GL_SHADER_STORAGE_BUFFER, counts.nbytes, counts, gl.GL_DYNAMIC_READ)
        self._draw(step, values, rows)
        gl.glFinish()
        address = gl.glMapBufferRange(
            gl.GL_SHADER_STORAGE_BUFFER, 0, counts.nbytes, gl.GL_MAP_READ_BIT
        )
        ctypes.memmove(counts.ctypes.data, address, counts.nbytes)
        gl.glUnmapBuffer(gl.GL_SHADER_STORAGE_BUFFER)
        cost = Cost(draws=1, **dict(zip(shader_counts.COUNTERS, counts.tolist(), strict=True)))

        target = self._device.specs[step["target"]]
        part = 1.0 if rows is None else len(rows) / target["height"]
        sizes = {name: self._bytes(name) for name in step["samplers"].values()}
        if values.get("eyes") == 1:
            sizes.pop("right_frame", None)
        sizes |= {name: part * sizes[name] for name in ("frame", "right_frame") if name in sizes}
        written = part * self._bytes(step["target"])
        if step["target"].endswith("shown"):
            pixels = target["width"] * target["height"]
            cost += Cost(draws=-1, reads=-pixels, texels=-pixels)
            written, sizes["frame"] = 0, 0
        read = sum(min(size, CACHE_LINE_BYTES * cost.reads) for size in sizes.values())
        self.total += cost + Cost(bytes=written + read)

    def upload(self, name: str, data: np.ndarray) -> None:
        self._upload(name, data)
        if not name.endswith("frame"):
            self.total += Cost(bytes=data.nbytes + self._bytes(name))

    def read_pixels(self, name: str, address: int | None = None) -> np.ndarray:
        if not name.endswith(("shown", "mapped")):
            self.total += Cost(bytes=2 * self._bytes(name))
        return self._read(name, address)

    def _bytes(self, name: str) -> float:
        spec = self._device.specs[name]
        texels = spec["width"] * spec["height"] * spec.get("depth", 1)
        return float(texels * _TEXEL_BYTES.get(spec["format"], 4))


def of_model(path: Path, number_bytes: int = 2) -> Cost:
    """Returns the cost of one run of an ONNX model, from the operators that ONNX Runtime executes.

    Every operator reads its inputs and weights from DRAM and writes its result there, so nothing is
    fused or cached. Numbers are float16, as a mobile GPU or NPU holds them, unless told otherwise.
    """
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.add_session_config_entry("session.disable_prepacking", "1")  # It would hide weights.
    with tempfile.TemporaryDirectory() as scratch:
        options.enable_profiling, options.profile_file_prefix = True, f"{scratch}/run"
        session = onnxruntime.InferenceSession(path, options)
        session.run(None, {x.name: np.full(x.shape, 0.5, np.float32) for x in session.get_inputs()})
        events = json.loads(Path(session.end_profiling()).read_text())
    total = Cost()
    for event in (x["args"] for x in events if x["name"].endswith("_kernel_time")):
        inputs, outputs = (
            [shape for each in event[f"{side}_type_shape"] for shape in each.values()]
            for side in ("input", "output")
        )
        name, size = event["op_name"], sum(map(math.prod, outputs))
        if name in _NO_COPY:
            continue
        read = size if name in _PART_COPY else sum(map(math.prod, inputs))
        operations = max(size, math.prod(inputs[0]))
        if name in ("MatMul", "Gemm", "Conv"):  # A product and its sum count as one, as in shaders.
            operations = size * (math.prod(inputs[1][1:]) if name == "Conv" else inputs[0][-1])
        is_copy = name in (*_PART_COPY, "Transpose", "Concat", "Pad", "Expand")
        total += Cost(bytes=number_bytes * (read + size), operations=0 if is_copy else operations)
    return total
