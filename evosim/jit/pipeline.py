"""numba's compiler, less the work that kernels do not need. docs/methods/cache.md has the reasons.

It applies only to functions that name it, so users' own functions compile as they always do.
"""

from functools import cache, partial
from typing import Any

from numba import _dynfunc, types
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes
from numba.core.cgutils import get_item_pointer2, unpack_tuple
from numba.np.arrayobj import fix_integer_index, load_item, store_item

# They serve closures, inline="always", expressions of whole arrays, and reference counts.
_UNUSED_PASSES = {
    "inline_closure_likes",
    "inline_inlinables",
    "nopython_rewrites",
    "ir_legalization",
}


class KernelCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        typing = self.state.typingctx = _remembering(self.state.typingctx)
        self.state.targetctx = self.state.targetctx.subtarget(typing_context=typing)
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_KernelLowering if stage is typed_passes.NativeLowering else stage, description)
            for stage, description in pipeline.passes
            if stage.name() not in _UNUSED_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class _RememberingContext:
    """A typing context. numba's tries every meaning of `+` anew each time that it meets one."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._resolved: dict[tuple[Any, ...], tuple[Any, Any]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if isinstance(function, types.Dispatcher):  # or it is compiled again for each number
            arguments = tuple(
                types.unliteral(kind) if isinstance(kind, types.IntegerLiteral) else kind
                for kind in arguments
            )
        if keywords or not isinstance(function, types.Function):
            return self._context.resolve_function_type(function, arguments, keywords)
        call = function, *arguments
        if call not in self._resolved:
            signature = self._context.resolve_function_type(function, arguments, keywords)
            if signature is None or signature.args not in function._impl_keys:
                return signature
            self._resolved[call] = signature, function.get_impl_key(signature)
        signature, implementation = self._resolved[call]
        # Lowering takes the latest that was resolved, which may be a user's, with fastmath.
        function._impl_keys[signature.args] = implementation
        return signature


_remembering = cache(_RememberingContext)


class _DirectIndexing(lowering.Lower):  # type: ignore[misc]
    """Reads and writes `array[i, j]` in a few instructions, where numba first copies the array."""

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_one_item(*signature.args):
            return super().lower_getitem(result, expr, array, index, signature)
        item = load_item(self.context, self.builder, *self._item(array, index, signature))
        return self.context.cast(self.builder, item, signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._is_one_item(*signature.args[:2]):
            return super().lower_setitem(array, index, value, signature)
        kind, address = self._item(array, index, signature)
        store_item(self.context, self.builder, kind, self._as(value, kind.dtype), address)
        return None

    def _is_one_item(self, kind: Any, index: Any) -> bool:
        indices = index if isinstance(index, types.BaseTuple) else [index]
        return (
            isinstance(kind, types.Array)
            and len(indices) == kind.ndim
            and all(each in (types.intp, types.uintp) for each in indices)
            and not self.context.enable_boundscheck
        )

    def _item(self, array: Any, index: Any, signature: Any) -> tuple[Any, Any]:
        """The array's type, and the item's address."""
        context, builder, (kind, index_kind, *_) = self.context, self.builder, signature.args
        part = partial(context.data_model_manager[kind].get, builder, self._as(array, kind))
        shape, strides = (unpack_tuple(builder, part(name)) for name in ("shape", "strides"))
        given, kinds = [self._as(index, index_kind)], [index_kind]
        if isinstance(index_kind, types.BaseTuple):
            given, kinds = unpack_tuple(builder, given[0], kind.ndim), list(index_kind)
        indices = list(map(partial(fix_integer_index, context, builder), kinds, given, shape))
        data = part("data")
        return kind, get_item_pointer2(context, builder, data, shape, strides, kind.layout, indices)

    def _as(self, variable: Any, kind: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _KernelLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "evosim_lowering"
    lowering_class = _DirectIndexing

    def run_pass(self, state: Any) -> Any:
        is_callee = state.flags.no_cpython_wrapper and state.flags.no_cfunc_wrapper
        library = _CalleeLibrary if is_callee else _EntryLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        if is_callee:
            state.targetctx = state.targetctx.subtarget(get_executable=_without_machine_code)
        return super().run_pass(state)


class _CalleeLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Of a kernel that only kernels call. They copy its instructions, and optimise the whole."""

    def _optimize_final_module(self) -> None:
        """Left to the caller."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _without_machine_code(library: Any, description: Any, environment: Any) -> Any:
    """What numba knows a compiled function by. With no wrapper for Python, it has no address."""
    module, name = description.lookup_module(), description.qualname
    return _dynfunc.make_function(module, name, "", 0, environment, (library,))


class _EntryLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Of a driver or a generated function. What unpacks its arguments is long, and seldom run."""

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)
