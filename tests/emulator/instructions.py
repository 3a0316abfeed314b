"""Decode a kernel, and the functions it calls, for the interpreter. Nothing unknown is skipped."""

import re

import numpy as np

from . import ptx
from .native import Kernel, enum

TYPES, OPS, SPACES, FLAGS, SPECIALS = map(enum, ("Type", "Op", "Space", "Flag", "Special"))
_WINDOWS = {"shared": 1 << 36, "local": 2 << 36}
_RENAMED = {"fma": "mad", "addc": "add", "subc": "sub", "madc": "mad"}
_ORDERED = {"eq": "eq", "ne": "lt gt", "lt": "lt", "le": "lt eq", "gt": "gt", "ge": "gt eq"}
_COMPARISONS = {
    **_ORDERED,
    **{f"{name}u": f"{outcomes} nan" for name, outcomes in _ORDERED.items()},
    "lo": "lt",
    "ls": "lt eq",
    "hi": "gt",
    "hs": "gt eq",
    "num": "lt eq gt",
    "nan": "nan",
}
_FLAG_NAMES = {"l": "left", "NaN": "keeps_nan"}
_NO_EFFECT = {
    "rn",
    "lo",
    "full",
    "sync",
    "aligned",
    "uni",
    "nc",
    "volatile",
    "r",
    "clamp",
    "idx",
    "cta",
}


class Decoder:
    """Functions cannot recurse, so each gets registers and local memory of its own."""

    def __init__(self, module, name, statics):
        self.module, self.entry = module, module.functions[name]
        self.rows, self.labels, self.registers, self.constants = [], {}, {}, {}
        self.sizes = {"local": 0, "param": 0, "shared": 0}
        # Name: (space, address).
        self.symbols = {static: ("global", address) for static, address in statics.items()}
        self.parameter_offsets = [self.declare("param", item) for item in self.entry.parameters]
        inner = map(ptx.variable, re.findall(r"^\s*\.shared ([^;]*)", self.entry.body, re.M))
        used = [item for item in module.shared.values() if item.name in self.entry.body]
        # The dynamic array has no size, and goes last.
        for item in sorted([*inner, *used], key=lambda item: item.size == 0):
            self.declare("shared", item)
        self.pending = [name]
        for function in self.pending:
            self.decode(function)

    def kernel(self):
        first_register = SPECIALS["count"] + len(self.constants)
        table = np.zeros((len(self.rows), 13), np.int32)
        bases = {"special": 0, "constant": SPECIALS["count"], "register": first_register}
        for k, (head, registers, immediate, line) in enumerate(self.rows):
            numbers = [bases[kind] + index for kind, index in registers]
            table[k] = (*head, *numbers, self.labels.get(immediate, immediate), line)
        self.kept = table, np.array(list(self.constants), np.uint64)
        counts = len(table), len(self.constants), first_register + len(self.registers)
        return Kernel(
            *(array.ctypes.data for array in self.kept),
            *counts,
            self.sizes["local"],
            self.sizes["shared"],
        )

    def declare(self, space, item):
        offset = -(-self.sizes[space] // item.alignment) * item.alignment
        self.sizes[space] = offset + item.size
        self.symbols[item.name] = space, offset
        return offset

    def decode(self, name):
        self.name, self.function, self.scopes = name, self.module.functions[name], [(name, set())]
        self.labels[name] = len(self.rows)
        for line, text in self.function.statements():
            self.line = line
            if text == "{":
                self.scopes.append((object(), set()))
            elif text == "}":
                self.scopes.pop()
            elif text.endswith(":"):
                self.labels[name, text[:-1]] = len(self.rows)
            elif text.startswith(".reg"):
                names = ptx.split(re.sub(r"\.reg\s*\.\w+", "", text))
                self.scopes[-1][1].update(re.sub(r"<.*", "<", register) for register in names)
            elif text.startswith((".local", ".param")):
                self.declare("local", ptx.variable(text))
            elif not text.startswith((".shared", ".pragma")):
                guard, opcode, operands = re.match(r"(?:@(\S+) )?([\w.:]+) ?(.*)", text).groups()
                self.guard = guard
                self.instruction(*opcode.split("."), operands=ptx.split(operands))
        self.guard = None
        self.emit("exit" if self.function.is_kernel else "ret")

    def operand(self, text):
        if isinstance(text, int):
            return "constant", self.constants.setdefault(text % 2**64, len(self.constants))
        if special := re.fullmatch(r"%(tid|ntid|ctaid|nctaid)\.([xyz])|%laneid", text):
            return "special", SPECIALS[special[1] or "laneid"] + "xyz".index(special[2] or "x")
        if text == "_":
            return "special", SPECIALS["scratch"]
        if text == "WARP_SZ" or text[0] in "-0123456789":
            return self.operand(32 if text == "WARP_SZ" else ptx.number(text))
        if text in self.symbols:
            return self.operand(self.symbols[text][1])
        for scope, names in [*reversed(self.scopes), (None, {"temporary<"})]:
            if text in names or text.rstrip("0123456789") + "<" in names:
                return "register", self.registers.setdefault((scope, text), len(self.registers))
        raise NotImplementedError(f"PTX line {self.line}: operand {text}")

    def emit(self, op, operands=(), types=("u64",), flags=(), space="generic", immediate=0):
        negated = (self.guard or "").startswith("!")
        bits = sum(1 << FLAGS[flag] for flag in {*flags, *["negated_guard"] * negated})
        guard = (
            self.operand(self.guard.lstrip("!")) if self.guard else ("special", SPECIALS["always"])
        )
        head = OPS[op], TYPES[types[0]], TYPES[types[-1]], SPACES[space], bits
        registers = [guard, *map(self.operand, [*operands, *"_" * 5][:5])]
        self.rows.append((head, registers, immediate, self.line))

    def instruction(self, op, *suffixes, operands):
        is_type = re.compile(r"[usb](8|16|32|64)|f32|f64|pred").fullmatch
        types = [suffix.replace("b", "u") for suffix in suffixes if is_type(suffix)]
        modifiers = [suffix for suffix in suffixes if not is_type(suffix)]
        handler = getattr(self, f"op_{op}", None)
        if handler:
            handler(operands, types, modifiers)
        elif _RENAMED.get(op, op) in OPS:
            carry = ["carry"] * (op in ("addc", "subc", "madc"))
            self.emit(
                _RENAMED.get(op, op), operands, types or ["u64"], [*carry, *self.flags(modifiers)]
            )
        else:
            raise NotImplementedError(f"PTX line {self.line}: {op}.{'.'.join(suffixes)}")

    def flags(self, modifiers):
        flags = [
            _FLAG_NAMES.get(modifier, modifier)
            for modifier in modifiers
            if modifier not in _NO_EFFECT
        ]
        if unknown := set(flags) - set(FLAGS):
            raise NotImplementedError(f"PTX line {self.line}: modifier {unknown}")
        return flags

    def op_setp(self, operands, types, modifiers):
        if len(operands) != 3:
            raise NotImplementedError(f"PTX line {self.line}: setp with a combining operand")
        self.emit(
            "setp",
            operands,
            types,
            [*_COMPARISONS[modifiers[0]].split(), *self.flags(modifiers[1:])],
        )

    def op_mov(self, operands, types, _):
        target, source = operands
        packed = target if target[0] == "{" else source
        if packed[0] != "{":
            self.emit("mov", operands)
            return
        parts = ptx.split(packed[1:-1])
        bits = int(types[0][1:]) // len(parts)
        self.emit("mov", ["temporary0", source if packed is target else 0])
        for k, part in enumerate(parts):
            if packed is target:
                self.emit("bfe", [part, "temporary0", k * bits, bits])
            else:
                self.emit("bfi", ["temporary0", part, "temporary0", k * bits, bits])
        if packed is source:
            self.emit("mov", [target, "temporary0"])

    def op_cvta(self, operands, _, modifiers):
        window = {**_WINDOWS, "global": 0, "const": 0}[modifiers[-1]]
        self.emit("sub" if "to" in modifiers else "add", [*operands, window])

    def access(self, op, address, values, types, modifiers):
        base, _, offset = address[1:-1].replace(" ", "").partition("+")
        spaces = [modifier for modifier in modifiers if modifier in (*SPACES, "const")]
        self.flags(set(modifiers) - {*spaces, "v2", "v4"})
        space = spaces[0].replace("const", "global") if spaces else "generic"
        if space == "param" and base in self.symbols:
            space = self.symbols[base][0]
        parts = ptx.split(values.strip("{}"))
        if len(parts) > 1:
            self.emit("mov", ["temporary0", base])
            base = "temporary0"
        for k, part in enumerate(parts):
            where = int(offset or 0) + k * int(types[0][1:]) // 8
            self.emit(
                op, [part, base] if op == "ld" else ["_", base, part], types, (), space, where
            )

    def op_ld(self, operands, types, modifiers):
        self.access("ld", operands[1], operands[0], types, modifiers)

    def op_st(self, operands, types, modifiers):
        self.access("st", operands[0], operands[1], types, modifiers)

    def op_bra(self, operands, *_):
        self.emit("bra", immediate=(self.name, operands[0]))

    def op_ret(self, *_):
        self.emit("exit" if self.function.is_kernel else "ret")

    def op_bar(self, operands, _, modifiers):
        self.flags(set(modifiers) - {"warp"})
        self.emit(
            *(("warp_barrier", [*"____", operands[0]]) if "warp" in modifiers else ("barrier",))
        )

    op_barrier = op_bar

    def op_shfl(self, operands, types, modifiers):
        # The predicate that tells whether the source lane was in range is not modelled.
        target, _, predicate = operands[0].partition("|")
        if predicate and len(re.findall(rf"{re.escape(predicate)}\b", self.function.body)) > 1:
            raise NotImplementedError(f"PTX line {self.line}: a shuffle's predicate is used")
        self.emit("shfl", [target, *operands[1:]], types, self.flags(modifiers))

    def op_call(self, operands, *_):
        results = ptx.split(operands.pop(0)[1:-1]) if operands[0][0] == "(" else []
        name, callee = operands[0], self.module.functions[operands[0]]
        if name not in self.pending:
            self.pending.append(name)
            # Every function calls its result func_retval0, and may as well share the space.
            for item in (*callee.parameters, *callee.results):
                if item.name not in self.symbols:
                    self.declare("local", ptx.Variable(item.name, max(item.size, 64), 16, 1))
        arguments = ptx.split(operands[1][1:-1]) if operands[1:] else []
        for item, argument in zip(callee.parameters, arguments, strict=True):
            self.emit("copy", ["_", item.name, argument], immediate=item.size)
        self.emit("call", immediate=name)
        for item, result in zip(callee.results, results, strict=True):
            self.emit("copy", ["_", result, item.name], immediate=item.size)
