"""A program written against release 0.2.0's client, transformer and simulators can make the same calls.

`python-0.2.0.json` is what `surface` gave on that release (commit 942f744).
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

MODULES = ("evenhand.client", "evenhand.sklearn", "evenhand.simulators")
SPECIAL = ("__init__", "__enter__", "__exit__")


def parameters(function):
    return [
        [one.name, one.kind.name, "required" if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def surface():
    """Each public name, with its parameters if it is called. A class also names its public bases."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(thing):
                found[path] = parameters(thing)
                continue
            bases = [base for base in thing.__mro__[1:-1] if "._" not in base.__module__]
            found |= {f"{path} is a {base.__name__}": [] for base in bases}
            for base in reversed([base for base in thing.__mro__ if base.__module__.startswith("evenhand")]):
                for member, value in vars(base).items():
                    if member in SPECIAL or member[0] != "_":
                        found[f"{path}.{member}"] = parameters(value) if inspect.isfunction(value) else []
    return found


def accepts(now, released):
    """Whether every call that fitted the released parameters means the same with those of now."""
    by_position = [one for one in released if one[1].startswith("POSITIONAL")]
    added = [one for one in now if one not in released]
    return (
        now[: len(by_position)] == by_position
        and all(one in now for one in released)
        and all(default != "required" or kind.startswith("VAR") for _, kind, default in added)
    )


def test_every_released_name_takes_the_same_calls():
    released, now = json.loads(Path(__file__).with_name("python-0.2.0.json").read_text()), surface()
    assert [name for name in released if name not in now or not accepts(now[name], released[name])] == []


def test_the_check_notices_a_changed_signature():
    released = parameters(lambda a, b=1, *, c=2: None)
    assert accepts(parameters(lambda a, b=1, d=0, *, e=0, c=2, **more: None), released)
    for changed in (
        lambda a, b=1: None,
        lambda a, b=2, *, c=2: None,
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, b=1, *, c=2, d: None,
    ):
        assert not accepts(parameters(changed), released)
