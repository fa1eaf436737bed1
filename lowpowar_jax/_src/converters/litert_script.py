"""A script: converts StableHLO text on stdin to a LiteRT model.

    python litert_script.py OUTPUT_FILE INPUT,INPUT... OUTPUT,OUTPUT...

It has a process of its own, because the converter logs from native code, loads a second MLIR
beside JAX's, and aborts on some errors.
"""

import sys

if __name__ == "__main__":
    from litert_converter.mlir import ir, passmanager

    # isort: split
    from litert_converter import converter_api_ext as converter

    path, (inputs, outputs) = sys.argv[1], (names.split(",") for names in sys.argv[2:])
    with ir.Context() as context, ir.Location.unknown():
        converter.prepare_mlir_context(context)
        module = ir.Module.parse(sys.stdin.read())
        converter.set_signature(module.operation, "serving_default", inputs, outputs)
        passes, settings = passmanager.PassManager(), converter.ConvertToTFLConfig()
        converter.run_convert_to_tfl_passes(module, passes, settings)
        converter.export_flatbuffer_to_file(module.operation, path)
