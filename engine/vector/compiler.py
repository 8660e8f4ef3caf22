"""Compiles a module for this processor, unless its machine code was kept from an earlier run."""

import ctypes
import hashlib
import threading
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from ..progress import COMPILING
from .disk import keep, kept
from .processor import processor

_LOCK = threading.Lock()
_loaded = dict[str, tuple[Any, int]]()  # by fingerprint: the engine that owns the code, and the code's address


def _this_machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, reloc="pic", codemodel="small")


def object_code(text: str, machine: Any) -> bytes:
    """The module's machine code. The tracer has done most of what an optimiser would, so a few passes do."""
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_aggressive_dce_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1)))
    return machine.emit_object(module)


def _load(text: str, fingerprint: str) -> tuple[Any, int]:
    code = kept(fingerprint)
    if code is None:
        COMPILING.start()
        try:
            code = object_code(text, _this_machine())
        finally:
            COMPILING.stop()
        keep(fingerprint, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), _this_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine, engine.get_function_address("kernel")


def address_of(text: str) -> int:
    """The address of the module's function `kernel`, which stays valid for as long as the process runs."""
    with _LOCK:
        made_for = (llvmlite.__version__, llvm.get_process_triple(), processor())
        fingerprint = hashlib.sha256(f"{made_for}\n{text}".encode()).hexdigest()
        if fingerprint not in _loaded:
            _loaded[fingerprint] = _load(text, fingerprint)
        return _loaded[fingerprint][1]


# A call is three addresses: a function, its arguments, and a number that must not be 0 for it to run.
_DRIVER = """
define void @kernel(ptr %calls, i64 %count, i64 %packs) {
entry:
  %total = mul i64 %count, %packs
  br label %test
test:
  %step = phi i64 [0, %entry], [%next, %done]
  %more = icmp slt i64 %step, %total
  br i1 %more, label %fetch, label %end
fetch:
  %pack = sdiv i64 %step, %count
  %number = srem i64 %step, %count
  %place = getelementptr [3 x ptr], ptr %calls, i64 %number
  %call = load [3 x ptr], ptr %place
  %function = extractvalue [3 x ptr] %call, 0
  %arguments = extractvalue [3 x ptr] %call, 1
  %switch = extractvalue [3 x ptr] %call, 2
  %setting = load i64, ptr %switch
  %wanted = icmp ne i64 %setting, 0
  br i1 %wanted, label %run, label %done
run:
  call void %function(ptr %arguments, i64 %pack)
  br label %done
done:
  %next = add i64 %step, 1
  br label %test
end:
  ret void
}
"""


@cache
def driver() -> Any:
    """`driver(calls, count, packs)` makes every call for the first pack, then for the next. Other threads run on."""
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)(address_of(_DRIVER))
