"""The TPU's compiler is no dependency, so the CPU stands in for it."""

import importlib.util
import os
import types
from unittest import mock

import jax
import pytest
from jax.experimental import topologies

from experiments import operation_count
from tests import scripts


def kernel(cycles):
    return f'  %k = f32[8] fusion(%x), backend_config={{"estimated_cycles":"{cycles}"}}'


COMPILED = f"""HloModule example

%ten (x: s32[]) -> pred[] {{
  %limit = s32[]{{:T(128)}} constant(10)
  ROOT %test = pred[] compare(%x, %limit), direction=LT
}}

%unknown (x: pred[]) -> pred[] {{
  ROOT %test = pred[] not(%x)
}}

%cheap (x: f32[8]) -> f32[8] {{
{kernel(3)}
}}

%dear (x: f32[8]) -> f32[8] {{
{kernel(200)}
  %retry = f32[8] while(%x), condition=%unknown, body=%cheap
}}

%body.1 (x: f32[8]) -> f32[8] {{
  ROOT %choice = f32[8] conditional(%i, %x, %x), branch_computations={{%cheap, %dear}}
}}

ENTRY %main (x: f32[8]) -> f32[8] {{
{kernel(50000)}
  ROOT %loop = f32[8] while(%k), condition=%ten, body=%body.1, metadata={{}}
}}
"""


def test_cycles_count_every_pass_of_a_loop_and_the_dearest_branch():
    assert operation_count.kernels_and_cycles(COMPILED) == (21, 50000 + 10 * (200 + 3))


def test_launches_take_a_loops_known_length_and_leave_out_what_only_names_data():
    compiled = """%step (x: f32[8]) -> f32[8] {
  %x = f32[8]{0} parameter(0)
  %both = (f32[8]{0}, s8[4]{0}) custom-call(%x), custom_call_target="__cublas$gemm"
  %first = f32[8]{0} get-tuple-element(%both), index=0
  ROOT %copy = f32[8]{0} copy(%first)
}

%test (x: f32[8]) -> pred[] {
  ROOT %less = pred[] fusion(%x), kind=kLoop
}

ENTRY %main (x: f32[8]) -> f32[8] {
  %once = f32[8]{0} call(%x), to_apply=%step
  %either = f32[8] conditional(%p, %x, %x), true_computation=%test, false_computation=%step
  %w = f32[8] while(%once), condition=%test, body=%step, config={"known_trip_count":{"n":"7"}}
}
"""
    assert operation_count.launches(compiled) == 2 + 2 + 7 * 2
    assert operation_count.launches(COMPILED) == 1 + 10 * 2


def call(monkeypatch, *flags, has_libtpu, status=0):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda x, *more: has_libtpu if x == "libtpu" else find(x, *more),
    )

    def topology(*_):
        assert os.environ["TPU_SKIP_MDS_QUERY"] == "1"
        return types.SimpleNamespace(devices=jax.devices())

    monkeypatch.setattr(topologies, "get_topology_desc", topology)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    with mock.patch.dict(os.environ):
        return scripts.call("compile_for_tpu", *flags, status=status)


def test_each_program_is_lowered_and_gets_a_row(monkeypatch):
    compiled = mock.Mock(as_text=lambda: COMPILED, cost_analysis=lambda: {"bytes accessed": 7e6})
    compiled.memory_analysis().generated_code_size_in_bytes = 2e6
    compiled.memory_analysis().temp_size_in_bytes = 3e6
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda _: compiled)
    said = call(monkeypatch, "--side=16", "--nomeasure", has_libtpu=True).stdout
    rows = [line.split() for line in said.splitlines()[2:]]
    assert [row[0] for row in rows] == ["teacher", "student", "training"]
    assert all(row[2:] == ["2", "3", "7", "21", "0.05"] for row in rows)


@pytest.mark.parametrize(
    ("flag", "cause"), [("--side=64", "needs the libtpu package"), ("--programs=x", "--programs")]
)
def test_a_refusal_is_one_line(flag, cause, monkeypatch):
    said = call(monkeypatch, flag, has_libtpu=False, status=1).stderr
    assert cause in said and said.count("\n") == 1
