"""Pass a named tuple between kernels as one pointer.

Numba passes a tuple field by field, and an array is seven or more fields, so handing a dozen arrays
to a small function costs more than running it. An entry kernel calls `by_reference` once; what it
gets back has the tuple's attributes and lives until that kernel returns.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


@register_model(Reference)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        return dict(zip(reference.target.fields, reference.target.types)).get(name)


@lower_getattr_generic(Reference)
def _load_field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    for argument in builder.function.args:
        if argument.type == pointer.type:  # never written, so a field need be read only once
            argument.add_attribute("noalias")
    index = reference.target.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    if context.enable_nrt:
        context.nrt.incref(builder, reference.target.types[index], field)
    return field


def _reference_to(typing_context: Any, named_tuple: Any) -> Any:
    def store_on_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(named_tuple)(named_tuple), store_on_stack


by_reference: Any = intrinsic(_reference_to)
