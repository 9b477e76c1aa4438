"""Numba's compiler passes, cut down for code that counts no references. All of it rests on private names.

The time to compile follows the amount of code that Numba generates, most of which LLVM then removes.
"""

import collections
import copy
import functools
import operator
from typing import Any

from numba.core import cgutils, compiler_machinery, ir, lowering, typed_passes, types
from numba.extending import intrinsic

# For features that no kernel uses.
UNUSED_PASSES = {
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralUnroll",
    "FindLiterallyCalls",
    "WithLifting",
    "IRLegalization",  # marks where variables end
    "LiteralPropagationSubPipelinePass",
    "NoPythonSupportedFeatureValidation",
}

_OVERRIDDEN = "pre_lower", "storevar", "loadvar", "delvar", "lower_getitem", "lower_binop"
assert all(hasattr(lowering.Lower, name) for name in _OVERRIDDEN)


class _Lower(lowering.Lower):
    """Numba copies a whole named tuple out of a stack slot at each use, and clears each slot after its last use.

    Here an argument that is never assigned has no slot, and an entry of an array is found without a copy of it.
    Only a constant index may be negative; with bounds checks, any other raises IndexError.
    """

    def pre_lower(self) -> None:
        super().pre_lower()
        writes = [write for block in self.blocks.values() for write in block.find_insts(ir.Assign)]
        counts = collections.Counter(write.target.name for write in writes)
        self.fixed = {w.target.name: None for w in writes if isinstance(w.value, ir.Arg) and counts[w.target.name] == 1}

    def storevar(self, value: Any, name: str, *args: Any, **options: Any) -> None:
        if name in self.fixed:
            self.fixed[name] = value
        else:
            super().storevar(value, name, *args, **options)

    def loadvar(self, name: str) -> Any:
        return self.fixed[name] if name in self.fixed else super().loadvar(name)

    def delvar(self, name: str) -> None:
        pass

    def _as(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _entry(self, array: Any, index: Any) -> Any:
        """A pointer to an entry of a plain array of numbers, and otherwise None."""
        kind, given, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        axes = given.types if isinstance(given, types.containers.BaseTuple) else (given,)
        is_plain = type(kind) is types.Array and (kind.ndim, kind.layout, kind.aligned) == (len(axes), "C", True)
        if not is_plain or not isinstance(kind.dtype, types.Number):
            return None
        if not all(isinstance(axis, types.Integer) and getattr(axis, "literal_value", 0) >= 0 for axis in axes):
            return None
        model, whole, value = self.context.data_model_manager[kind], self.loadvar(array.name), self.loadvar(index.name)
        place = self.context.get_constant(types.intp, 0)
        for k, axis in enumerate(axes):
            size = builder.extract_value(whole, [model.get_field_position("shape"), k])
            along = self.context.cast(
                builder, value if axis is given else builder.extract_value(value, k), axis, types.intp
            )
            if self.context.enable_boundscheck:
                cgutils.do_boundscheck(self.context, builder, along, size)
            place = builder.add(builder.mul(place, size), along)
        return builder.gep(model.get(builder, whole, "data"), [place])

    def _sliced(self, array: Any, index: Any) -> Any:
        """`array[start:stop]` of a contiguous vector, without the many branches that Numba would generate for it."""
        builder, whole = self.builder, self.loadvar(array.name)
        field = self.context.data_model_manager[self.typeof(array.name)].get_field_position
        size = builder.extract_value(whole, field("nitems"))
        zero = size.type(0)

        def clamped(end: Any, least: Any) -> Any:
            end = builder.select(builder.icmp_signed("<", end, zero), builder.add(end, size), end)
            end = builder.select(builder.icmp_signed("<", end, least), least, end)
            return builder.select(builder.icmp_signed(">", end, size), size, end)

        ends = self.loadvar(index.name)
        start = clamped(builder.extract_value(ends, 0), zero)
        length = builder.sub(clamped(builder.extract_value(ends, 1), start), start)
        first = builder.gep(builder.extract_value(whole, field("data")), [start])
        part = builder.insert_value(whole, first, field("data"))
        part = builder.insert_value(part, length, field("nitems"))
        return builder.insert_value(part, length, [field("shape"), 0])

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        kind = self.typeof(array.name)
        is_vector = type(kind) is types.Array and (kind.ndim, kind.layout) == (1, "C")
        if is_vector and result == kind and self.typeof(index.name) == types.slice2_type:
            return self._sliced(array, index)
        if (entry := self._entry(array, index)) is None:
            return super().lower_getitem(result, expression, array, index, signature)
        return self.context.cast(self.builder, self.builder.load(entry), self.typeof(array.name).dtype, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (entry := self._entry(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        return self.builder.store(self._as(value, self.typeof(array.name).dtype), entry)

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        """Numba would search for the signature again, and for versions with a constant, which only a power has."""
        signature = self.fndesc.calltypes[expression]
        if operation is operator.pow or not all(type(kind) in (types.Integer, types.Float) for kind in signature.args):
            return super().lower_binop(result, expression, operation)
        operands = self._as(expression.lhs, signature.args[0]), self._as(expression.rhs, signature.args[1])
        value = self.context.get_function(operation, signature)(self.builder, operands)
        return self.context.cast(self.builder, value, signature.return_type, result)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LeanLowering(typed_passes.NativeLowering):
    _name = "sfm_jit_lowering"
    lowering_class = _Lower


def _extreme(beats: Any) -> Any:
    """`min` or `max` of several numbers, for which Numba would compile a function."""

    def typed(typing: Any, *kinds: Any) -> Any:
        common = typing.unify_types(*map(types.misc.unliteral, kinds))

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            test = context.get_function(beats, types.boolean(common, common))
            values = (
                context.cast(builder, builder.extract_value(args[0], k), kind, common) for k, kind in enumerate(kinds)
            )
            return functools.reduce(lambda best, new: builder.select(test(builder, (new, best)), new, best), values)

        return common(types.containers.StarArgTuple.from_types(kinds)), generate

    return intrinsic(typed)


_EXTREMES = {min: _extreme(operator.lt), max: _extreme(operator.gt)}


@functools.cache
def _remembering(typing: Any) -> Any:
    """A typing context that searches only once for the signature of an operator or a function."""
    twin, known = copy.copy(typing), {}

    def resolve(function: Any, args: Any, keywords: Any) -> Any:
        if keywords or type(function) is not types.Function:
            return typing.resolve_function_type(function, args, keywords)
        if (key := (function, *args)) not in known:
            known[key] = typing.resolve_function_type(function, args, keywords)
        return known[key]

    twin.resolve_function_type = resolve
    return twin


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _QuickTyping(typed_passes.NopythonTypeInference):
    _name = "sfm_jit_typing"

    def run_pass(self, state: Any) -> Any:
        for block in state.func_ir.blocks.values():
            for write in block.find_insts(ir.Assign):
                if isinstance(write.value, ir.Global) and (write.value.value is min or write.value.value is max):
                    write.value.value = _EXTREMES[write.value.value]
        typing = state.typingctx
        typing.refresh()
        state.typingctx = _remembering(typing)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = typing


def trim(manager: Any) -> None:
    changed = {"NativeLowering": _LeanLowering, "NopythonTypeInference": _QuickTyping}
    kept = [(kind, text) for kind, text in manager.passes if kind.__name__ not in UNUSED_PASSES]
    manager.passes[:] = [(changed.get(kind.__name__, kind), text) for kind, text in kept]
    manager.finalize()
