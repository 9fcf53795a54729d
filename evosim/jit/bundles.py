"""Named tuples that kernels pass to one another by address.

numba otherwise copies every field of every array in them at each call and assignment: hundreds for
a job and a workspace. Compiling that takes longer than compiling the work.
"""

import hashlib
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


def bundle(named_tuple: Class) -> Class:
    """Kernels can read its fields by name and pass it on. Only Python can make one."""

    @typeof_impl.register(named_tuple)  # type: ignore[untyped-decorator]
    def _(value: Any, context: Any) -> Any:
        kinds = tuple(typeof_impl(field, context) for field in value)
        return _BundleType(named_tuple.__name__, value._fields, kinds)

    return named_tuple


def layout(kind: Any) -> str:
    """A type in full. The name of a named tuple's type does not give the order of its fields."""
    if not isinstance(kind, types.BaseTuple | _BundleType):
        return str(kind)
    return f"{getattr(kind, 'fields', '')}({' '.join(map(layout, kind.types))})"


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: tuple[str, ...], kinds: tuple[Any, ...]) -> None:
        self.fields, self.types = fields, kinds
        # Types and symbols are told apart by this name, which every call spells out.
        super().__init__(f"{name}_{hashlib.sha256(layout(self).encode()).hexdigest()[:16]}")

    def structure(self, context: Any) -> Any:
        return ir.LiteralStructType([context.get_value_type(kind) for kind in self.types])


register_model(_BundleType)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, kind: _BundleType, name: str) -> Any:
        return kind.types[kind.fields.index(name)] if name in kind.fields else None


@lower_getattr_generic(_BundleType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: _BundleType, address: Any, name: str) -> Any:
    structure = builder.bitcast(address, kind.structure(context).as_pointer())
    field = builder.load(cgutils.gep_inbounds(builder, structure, 0, kind.fields.index(name)))
    field.set_metadata("invariant.load", builder.module.add_metadata([]))  # no store can change it
    return field


@unbox(_BundleType)  # type: ignore[untyped-decorator]
def _unbox(kind: _BundleType, value: Any, call: Any) -> Any:
    """On the stack of the call from Python, whose tuple keeps the arrays alive."""
    builder, failed = call.builder, cgutils.false_bit
    structure = cgutils.alloca_once(builder, kind.structure(call.context))
    for position, field_kind in enumerate(kind.types):
        field = call.unbox(field_kind, call.pyapi.tuple_getitem(value, position))
        builder.store(field.value, cgutils.gep_inbounds(builder, structure, 0, position))
        failed = builder.or_(failed, field.is_error)
    return NativeValue(builder.bitcast(structure, cgutils.voidptr_t), is_error=failed)
