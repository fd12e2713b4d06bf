"""Stand-ins that compile a kernel when it is first called. A run calls few of the kernels that it could.

The caller is machine code, which no exception can pass through. So a failure ends the process, and only the command
line uses them.
"""

from __future__ import annotations

import _thread
import ctypes
import os
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from llvmlite import ir

from bugsvs.compiling import numba_internals

_WORD = ir.IntType(64)
_NAME = "stand_in"
_SECONDS_TO_RETURN = 0.05

_kept: list[Any] = []
"""Machine code points into them."""


class _Kernel:
    def __init__(self, make: Callable[[], int]) -> None:
        self._make = make
        self._lock = threading.Lock()
        self.address = ctypes.c_int64(0)
        self.request = ctypes.CFUNCTYPE(None)(self._wait)

    def _compile(self) -> None:
        try:
            with self._lock:  # several chains may ask at once
                self.address.value = self.address.value or self._make()
        except Exception:
            with suppress(OSError):
                print(f"{traceback.format_exc()}error: a kernel could not be compiled", file=sys.stderr, flush=True)
            os._exit(1)

    def _wait(self) -> None:
        """Ctrl-C reaches only the main thread, so it cannot break a compilation in another. It is raised again."""
        interrupted = False
        compiling = threading.Thread(target=self._compile, daemon=True)
        compiling.start()
        while not self.address.value:
            try:
                compiling.join()
            except KeyboardInterrupt:
                interrupted = True
        if interrupted:
            threading.Timer(_SECONDS_TO_RETURN, _thread.interrupt_main).start()


def _assembly(kind: ir.FunctionType, kernel: _Kernel) -> str:
    """Asks until the kernel has an address, and then passes the call on."""
    module = ir.Module()
    function = ir.Function(module, kind, _NAME)
    entry, look, ask, call = (function.append_basic_block() for _ in range(4))
    ir.IRBuilder(entry).branch(look)

    builder = ir.IRBuilder(look)
    place = builder.inttoptr(_WORD(ctypes.addressof(kernel.address)), _WORD.as_pointer())
    address = builder.load_atomic(place, "acquire", align=8)
    builder.cbranch(builder.icmp_unsigned("==", address, _WORD(0)), ask, call)

    builder = ir.IRBuilder(ask)
    request = _WORD(ctypes.cast(kernel.request, ctypes.c_void_p).value)
    builder.call(builder.inttoptr(request, ir.FunctionType(ir.VoidType(), []).as_pointer()), [])
    builder.branch(look)

    builder = ir.IRBuilder(call)
    builder.ret(builder.call(builder.inttoptr(address, kind.as_pointer()), function.args, tail="musttail"))
    return str(module)


def stand_in(signature: Any, make: Callable[[], int]) -> int:
    """The address of a C function that acts as the one whose address ``make`` returns."""
    _kept.append(kernel := _Kernel(make))
    return numba_internals.loaded(_NAME, assembly=_assembly(numba_internals.c_function_type(signature), kernel))
