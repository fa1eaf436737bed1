"""Rewrites a fragment shader so that it counts what it does as it runs.

The shader is compiled to SPIR-V and optimised. Each basic block then adds its own operations and
texture reads to running totals, which go to a storage buffer when the fragment is done.
"""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from lowpowar_jax._src.errors import InputError

TOOLS = ("glslangValidator", "spirv-opt", "spirv-dis", "spirv-as", "spirv-cross")
COUNTERS = ("operations", "reads", "texels")

_MARK = 987_654_000  # Constants that no shader has, which are replaced by the totals.
_WRAPPER = f"""
layout(std430, binding = 0) buffer Counts {{ uint counts[{len(COUNTERS)}]; }};
void main() {{
  counted();
  {" ".join(f"atomicAdd(counts[{i}], {_MARK + i}u);" for i in range(len(COUNTERS)))}
}}
"""
_ARITHMETIC = re.compile(
    r"Op(F[A-Z]\w+|[ISU](Add|Sub|Mul|Div|Mod|Rem|Negate|Equal|NotEqual|Less\w+|Greater\w+)"
    r"|Logical\w+|Convert\w+|Select|Dot|VectorTimesScalar|ExtInst|Shift\w+|Bitwise\w+)$"
)


def instrumented(source: str) -> str:
    """Returns an OpenGL ES 3.1 shader that also adds the `COUNTERS` to storage buffer 0."""
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        raise InputError(f"counting needs {', '.join(missing)} on the PATH")
    source = source.replace("300 es", "310 es", 1).replace("void main()", "void counted()")
    with tempfile.TemporaryDirectory() as scratch:

        def run(command: str) -> str:
            return subprocess.check_output(command.split(), cwd=scratch, text=True)

        Path(scratch, "a.frag").write_text(source + _WRAPPER)
        run("glslangValidator -G --auto-map-locations --auto-map-bindings a.frag -o a.spv")
        run("spirv-opt -O --loop-invariant-code-motion --redundancy-elimination a.spv -o b.spv")
        Path(scratch, "c.txt").write_text(_with_counters(run("spirv-dis --no-indent b.spv")))
        run("spirv-as --target-env spv1.0 c.txt -o c.spv")
        counting = run("spirv-cross --es --version 310 c.spv")
    return re.sub(r"layout\([^)]*\) uniform", "uniform", counting)  # The hosts find them by name.


def _with_counters(assembly: str) -> str:
    head, code = assembly.split("%main = OpFunction ")
    types = dict(re.findall(r"^(%\w+) = Op\w+ (%\w+)", assembly, re.M))
    volumes = re.findall(r"^(%\w+) = OpTypeImage %\w+ 3D", head, re.M)
    lines, amounts, block = [], {0}, [0] * len(COUNTERS)
    for number, line in enumerate(f"%main = OpFunction {code}".splitlines()):
        name, *operands = line.split(" = ")[-1].split()
        if _ARITHMETIC.match(name):
            kind = types[operands[1]] if name == "OpDot" else operands[0]
            block[0] += int(kind[2]) if re.match(r"%v\d", kind) else 1
        elif name in ("OpImageFetch", "OpImageSampleExplicitLod"):
            filtered = 8 if types.get(types[operands[1]]) in volumes else 4
            block[1] += 1
            block[2] += 1 if name == "OpImageFetch" else filtered
        elif name.endswith("Merge") or name.startswith(("OpBranch", "OpSwitch", "OpAtomic")):
            for index, amount in enumerate(block):
                if amount:
                    lines += _added(index, amount, f"%at{number}_{index}")
            amounts.update(block)
            block = [0] * len(COUNTERS)
        if name == "OpAtomicIAdd":
            index = int(operands[-1].removeprefix("%uint_")) - _MARK
            lines.append(f"%total{index} = OpLoad %uint %counter{index}")
            line = line.replace(operands[-1], f"%total{index}")
        lines.append(line)
    declared = [
        *(f"%amount{amount} = OpConstant %uint {amount}" for amount in amounts),
        "%counter = OpTypePointer Private %uint",
        *(f"%counter{i} = OpVariable %counter Private %amount0" for i in range(len(COUNTERS))),
    ]
    return head + "\n".join([*declared, *lines])


def _added(index: int, amount: int, name: str) -> list[str]:
    return [
        f"{name}_old = OpLoad %uint %counter{index}",
        f"{name}_new = OpIAdd %uint {name}_old %amount{amount}",
        f"OpStore %counter{index} {name}_new",
    ]
