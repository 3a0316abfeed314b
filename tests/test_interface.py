"""Programs depend on these names: a release may add to fixtures/interface.txt, never remove."""

import ast
import inspect

import gpupso
from gpupso._cli.flags import make_parsers
from tests.helpers import ROOT

LAYERS = [
    "_arrays _checks _errors _files _display",
    "_formula _polish",
    "_engine",
    "_methods",
    "_backends",
    "_problem functions",
    "_run",
    "_optimize _swarm _study _statistics _fit _fitting _tables _notation",
    "plots _views _options",
    "_cli _gui",
    "__init__ __main__",
]


def public_objects():
    for module in (gpupso, gpupso.plots, gpupso.functions):
        for name in module.__all__:
            item = getattr(module, name)
            yield f"{module.__name__}.{name}", item
            for member, value in vars(item).items() if inspect.isclass(item) else ():
                if not member.startswith("_") and (
                    inspect.isroutine(value) or isinstance(value, property)
                ):
                    yield f"{module.__name__}.{name}.{member}", getattr(item, member)


def interface():
    for name, item in public_objects():
        is_ours = (inspect.isroutine(item) and callable(item)) or (
            inspect.isclass(item) and inspect.isfunction(item.__init__)
        )
        if not is_ours or item is gpupso.Status:
            yield name
            continue
        signature = inspect.signature(item.__init__ if inspect.isclass(item) else item)
        bare = [
            parameter.replace(annotation=parameter.empty)
            for parameter in signature.parameters.values()
        ]
        yield f"{name}{inspect.Signature(bare)}"
    yield " ".join(f"{status}={status:d}" for status in gpupso.Status)
    for command, parser in make_parsers()[1].items():
        flags = (flag for flag in parser._option_string_actions if flag not in OF_TEST_METHODS)
        yield f"gpupso {command} {' '.join(sorted(flags))}"


OF_TEST_METHODS = ("--per", "--length", "--width")


def test_signatures_and_flags_are_as_released():
    released = (ROOT / "tests" / "fixtures" / "interface.txt").read_text().splitlines()
    assert sorted(interface()) == sorted(released)


def test_public_things_have_docstrings_and_the_rest_is_private():
    assert [name for name, item in public_objects() if not inspect.getdoc(item)] == []
    public = {path.name for path in (ROOT / "gpupso").iterdir() if path.name[0] != "_"}
    assert public == {"functions.py", "plots.py", "py.typed"}


def test_imports_run_one_way():
    level = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    for path in (ROOT / "gpupso").rglob("*.py"):
        parts = path.relative_to(ROOT / "gpupso").with_suffix("").parts
        tree = ast.parse(path.read_text("utf-8"))
        only_for_types = [
            node
            for node in tree.body
            if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)
        ]
        skipped = {node for block in only_for_types for node in ast.walk(block)}
        for node in ast.walk(tree):
            if (
                isinstance(node, ast.ImportFrom)
                and node.level == len(parts)
                and node not in skipped
            ):
                target = (node.module or node.names[0].name).split(".")[0]
                assert level.get(target, 0) <= level[parts[0]], f"{path} imports {target}"
