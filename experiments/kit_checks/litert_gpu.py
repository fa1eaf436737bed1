"""A script: runs a LiteRT model in float32 on the GPU accelerator, with no CPU to fall back on.

    python litert_gpu.py MODEL.tflite INPUTS.npz OUTPUTS.npz

It has a process of its own, so that its Vulkan driver does not meet Mesa's OpenGL driver, which
may bring another LLVM.
"""

import math
import sys

import numpy as np
from ai_edge_litert.compiled_model import CompiledModel
from ai_edge_litert.gpu_options import GpuOptions
from ai_edge_litert.hardware_accelerator import HardwareAccelerator
from ai_edge_litert.options import Options

_SIGNATURE = "serving_default"


def main(model_file: str, inputs_file: str, outputs_file: str) -> None:
    options = Options(HardwareAccelerator.GPU, gpu_options=GpuOptions(enforce_f32=True))
    model, values = CompiledModel.from_file(model_file, options=options), np.load(inputs_file)
    shapes = {name: x["shape"] for name, x in model.get_output_tensor_details(_SIGNATURE).items()}
    inputs = {name: model.create_input_buffer_by_name(_SIGNATURE, name) for name in values}
    outputs = {name: model.create_output_buffer_by_name(_SIGNATURE, name) for name in shapes}
    for name, buffer in inputs.items():
        buffer.write(values[name])
    model.run_by_name(_SIGNATURE, inputs, outputs)
    results = {
        name: np.reshape(outputs[name].read(math.prod(shape), np.float32), shape)
        for name, shape in shapes.items()
    }
    np.savez(outputs_file, allow_pickle=False, **results)


if __name__ == "__main__":
    main(*sys.argv[1:])
