"""Read the structure of a PTX module: its variables, its functions and their statements."""

import re
from dataclasses import dataclass

_DECLARATION = re.compile(
    r"(?:\.align (\d+)\s+)?\.[usbf](\d+)\s+(?:\.ptr\s+)?(?:\.global\s+)?(?:\.align \d+\s+)"
    r"?([\w$]+)(?:\[(\d*)\])?"
)
_FUNCTION = re.compile(
    r"^(?:\.visible |\.weak )?\.(entry|func)\s+(?:\(([^)]*)\)\s*)?([\w$]+)\s*\(([^)]*)\)"
    r"([^{;]*)\{(.*?)^\}\s*(?=^\.|\Z)",
    re.M | re.S,
)
_MODULE_VARIABLE = re.compile(r"^(?:\.\w+ )*?\.(global|const|shared) ([^;=]*)(?:=([^;]*))?;", re.M)
_IGNORED = re.compile(r"//.*|^[ \t]*\.(loc|file|version|target|address_size)\b.*", re.M)


@dataclass(frozen=True)
class Variable:
    name: str
    size: int
    alignment: int
    item_size: int


@dataclass(frozen=True)
class Function:
    is_kernel: bool
    parameters: list[Variable]
    results: list[Variable]
    most_threads: int
    body: str
    first_line: int

    def statements(self):
        """Each (line, text). Labels and braces come as statements of their own."""
        line = self.first_line
        for piece in self.body.split(";"):
            line += piece.count("\n")
            text = " ".join(piece.split())
            while lead := re.match(r"([\w$]+:(?!:)|[{}]) ?", text):
                yield line, lead[1]
                text = text[lead.end() :]
            if text:
                yield line, text


def number(text):
    """The bits of a literal; 0f and 0d introduce floats in hexadecimal."""
    return (
        int(text[2:], 16) if text[:2].lower() in ("0f", "0d") else int(text.rstrip("U"), 0) % 2**64
    )


def split(text):
    """The items of a list, keeping {vectors} and (argument lists) whole."""
    return [
        item.strip() for item in re.findall(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+", text) if item.strip()
    ]


def variable(text):
    alignment, bits, name, count = _DECLARATION.search(text).groups()
    item_size = int(bits) // 8
    return Variable(
        name,
        item_size * (1 if count is None else int(count or 0)),
        int(alignment or item_size),
        item_size,
    )


class Module:
    def __init__(self, text):
        text = _IGNORED.sub("", text)
        self.shared, self.statics, self.functions = {}, {}, {}
        for space, declaration, initial in _MODULE_VARIABLE.findall(text):
            item = variable(declaration)
            if space == "shared":
                self.shared[item.name] = item
            else:
                values = [
                    number(v) % 256**item.item_size for v in split(initial.strip().strip("{}"))
                ]
                content = b"".join(value.to_bytes(item.item_size, "little") for value in values)
                self.statics[item.name] = content.ljust(item.size, b"\0")
        for match in _FUNCTION.finditer(text):
            kind, results, name, parameters, directives, body = match.groups("")
            bound = re.search(r"\.maxntid (\d+)", directives)
            self.functions[name] = Function(
                kind == "entry",
                [variable(item) for item in split(parameters)],
                [variable(item) for item in split(results)],
                int(bound[1]) if bound else 1024,
                body,
                text.count("\n", 0, match.start(6)) + 1,
            )
