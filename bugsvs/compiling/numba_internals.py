"""Every use of Numba's private interfaces. ``tests/compiling/test_numba_internals.py`` tries each of them.

They buy four things: a part of a kernel is optimised and turned into machine code only within that kernel, the compiler
skips work that kernels have no use for, a cached kernel loads without the compiler being set up, and structures of
pointers have fields.
"""

from __future__ import annotations

import functools
import pickle
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Protocol

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import codegen, compiler, serialize, typed_passes, untyped_passes
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_getattr_generic
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AttributeTemplate, infer_getattr

_PASSES_NOT_NEEDED = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.DeadBranchPrune,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
)
"""Kernels have no closures, no branches on types and no array expressions to fuse, and LLVM does their inlining."""
_SCALARS = (types.Number, types.Boolean, types.CPointer)


class KernelFiles(Protocol):
    def read(self, signature: str) -> bytes | None: ...

    def write(self, signature: str, content: bytes) -> None: ...


def processor() -> tuple[str, str, str]:
    """What machine code is made for: the platform, the processor's name and its features."""
    return cpu_target.target_context.codegen().magic_tuple()


class _WholeLibrary(codegen.JITCodeLibrary):
    """Optimised once, with its parts linked in."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _AddressedLibrary(_WholeLibrary):
    """Only its C entry point is kept, so the body is not generated a second time."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and not function.name.startswith("cfunc."):
                function.linkage = "internal"
        super()._optimize_final_module()


class _PartLibrary(_WholeLibrary):
    """Only ever linked into another."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _RememberingTypes:
    """Numba's typing context, which would search all its templates for each ``+`` in each round of inference."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._of_scalars = functools.cache(lambda function, args: context.resolve_function_type(function, args, {}))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        if kws or not all(isinstance(kind, _SCALARS) for kind in args):
            return self._context.resolve_function_type(function, args, kws)
        if getattr(function, "typing_key", None) in (min, max, int):  # each constant would compile one of its own
            args = map(types.unliteral, args)
        return self._of_scalars(function, tuple(args))


_remembering = functools.cache(_RememberingTypes)


@functools.cache
def _compiler_into(library_class: type) -> type:
    class LeanCompiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            state = self.state
            state.library = library_class(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            state.typingctx = _remembering(state.typingctx)
            pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
            # That last pass marks where each variable dies, which only reference counts need.
            needless = _PASSES_NOT_NEEDED + (() if state.flags.nrt else (typed_passes.IRLegalization,))
            pipeline.passes = [entry for entry in pipeline.passes if entry[0] not in needless]
            pipeline.finalize()
            return [pipeline]

    return LeanCompiler


class _Cache:
    """In place of Numba's own, which imports the whole compiler to load a kernel."""

    def __init__(self, files: KernelFiles) -> None:
        self._files = files

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = self._files.read(str(signature))
        if content is None:
            return None
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            self._files.write(str(signature), serialize.dumps(result._reduce()))


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile a part again for each constant that it is called with."""
        plain = {name: types.unliteral(kind) for name, kind in dict(kws).items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)

    def _compilation_chain_init_hook(self) -> None:
        """It would search all installed packages for extensions, even to load from the cache."""


def _options(options: dict[str, Any], allocates: bool) -> dict[str, Any]:
    return {"nopython": True, "_nrt": allocates, **options}


def callable_from_python(function: Callable[..., Any], files: KernelFiles, allocates: bool, **options: Any) -> Any:
    options = _options(options, allocates) | {"nogil": True, "no_cfunc_wrapper": True}
    dispatcher: Any = _Dispatcher(function, {}, options, _compiler_into(_WholeLibrary))
    dispatcher._cache = _Cache(files)
    return dispatcher


class _LazyPart:
    """Numba's object for it is made only if a kernel that calls it has to be compiled."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func, self.__module__, self._options = function, function.__module__, options

    def __call__(self, *arguments: Any) -> Any:
        """From a kernel that runs as plain Python."""
        return self.py_func(*arguments)

    @functools.cached_property
    def dispatcher(self) -> Any:
        return _Dispatcher(self.py_func, {}, self._options, _compiler_into(_PartLibrary))

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.dispatcher)


def callable_from_kernels(function: Callable[..., Any], **options: Any) -> Any:
    return _LazyPart(function, _options(options, False) | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True})


def callable_from_c(function: Callable[..., Any], signature: Any, files: KernelFiles | None, **options: Any) -> int:
    """The function's address. Only its name and its machine code are cached."""
    content = None if files is None else files.read(str(signature))
    if content is None:
        kinds = signature.args, signature.return_type
        compiled: Any = CFunc(function, kinds, {}, _options(options, False), _compiler_into(_AddressedLibrary))
        compiled.compile()
        content = compiled.native_name.encode() + b"\0" + compiled._library._get_compiled_object()
        if files is not None and not compiled._library.has_dynamic_globals:
            files.write(str(signature), content)
    name, _, machine_code = content.partition(b"\0")
    return loaded(name.decode(), machine_code)


_linkers: list[Any] = []
"""They own the memory that the code runs in."""


@global_compiler_lock
def loaded(name: str, machine_code: bytes = b"", assembly: str = "") -> int:
    """The address of a function in machine code, or in LLVM's assembly, which is not optimised."""
    cpu_target.target_context  # noqa: B018  (making it links the C functions that Numba's code calls)
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=0, jit=True)
    _linkers.append(linker := llvm.create_mcjit_compiler(llvm.parse_assembly(assembly), machine))
    if machine_code:
        linker.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
    linker.finalize_object()
    return linker.get_function_address(name)


def c_function_type(signature: Any) -> ir.FunctionType:
    """As ``callable_from_c`` makes it."""
    result, *parameters = map(cpu_target.target_context.get_value_type, (signature.return_type, *signature.args))
    return ir.FunctionType(result, parameters)


def give_fields(owner: type, type_of: Callable[[Any, str], Any], read: Callable[..., Any]) -> None:
    """Lets kernels read attributes of a Numba type. ``read(context, builder, kind, value, name)`` writes the code."""

    @infer_getattr
    class Fields(AttributeTemplate):
        key = owner

        def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
            return type_of(kind, name)

    lower_getattr_generic(owner)(read)


def function_being_compiled(context: Any) -> str:
    return str(context.active_code_library.name)


def c_string(context: Any, builder: Any, text: str) -> Any:
    return context.insert_const_string(builder.module, text)
