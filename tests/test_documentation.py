"""Tests of the docstrings, of the examples in them, and of the project's vocabulary."""

import doctest
import inspect
import pkgutil
import re
from functools import cached_property
from importlib import import_module

import pytest

import seistomo
from extras import require
from pages import PAGES, ROOT

SUBPACKAGES = [each.name for each in pkgutil.iter_modules(seistomo.__path__)]
PACKAGES = ["seistomo", *(f"seistomo.{name}" for name in SUBPACKAGES if not name.startswith("_"))]
SOURCES = {
    ".".join(file.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): file
    for folder, package in [(ROOT, "seistomo"), (ROOT / "kernels", "_seistomo_kernels")]
    for file in sorted((folder / package).rglob("*.py"))
}

# Each pattern is a private word, and stands beside the term that a geophysicist would search for.
STANDARD_TERMS = {
    "[Cc]reep": "memory variable",
    "[Gg]rip": "fluid mask",
    "[Ss]hores?": "fluid-solid interface",
    "[Hh]aste": "group-velocity factor",
    "[Bb]elief": "prior",
    "[Rr]ungs?|[Ll]adder": "L-curve point, weight sweep",
    "[Dd]arkest": "water level",
    "[Ll]ighting|[Bb]rightness": "illumination",
    "[Ff]latness": "Wolfe c2",
    "[Uu]pright|[Rr]etimed": "polarity correction, static correction",
    "[Bb]lows": "shots",
    "[Pp]arcel": "serialised payload",
    "Judge|Pairing": "shot misfit, fixed adjoint source",
    "Journal(?! of)": "result cache",
    "Reversal|Shelf": "Revolve schedule, checkpoint store",
    "Traced|pull_back": "autodiff variable, vector-Jacobian product",
    "diving_profile": "Herglotz-Wiechert inversion",
    "(?:[Pp]hase|[Ee]nergy|[Ss]hear)[ _]speeds?": "phase, group or shear velocity",
    "[Mm]ade-up": "synthetic",
    "[Ss]ideways": "lateral",
    "[Dd]ear(?:er|est)?": "expensive",
    "ha[sd] (?:a|no) say": "is weighted",
}
# Released state files hold these strings, so a run could not be resumed if they were changed.
STORED_NAMES = re.compile(r'"Belief\(kind=.*"|"rungs"')


def load(module):
    """Import a module, and first any optional library that it is named after."""
    if module in ("seistomo.torch", "seistomo.jax"):
        require(module.removeprefix("seistomo."))
    return import_module(module)


def public_members(package):
    """Yield each public function, class, method and property of a package, with its name."""
    for name in package.__all__:
        yield name, (member := getattr(package, name))
        for attribute, value in vars(member).items() if inspect.isclass(member) else ():
            is_method = inspect.isroutine(value) or isinstance(value, property | cached_property)
            if is_method and not attribute.startswith("_"):
                yield f"{name}.{attribute}", getattr(member, attribute)


def names_under(heading, docstring):
    """Return the names that a section of a numpydoc docstring lists, or None if it is absent."""
    section = re.search(rf"^{heading}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring, re.M | re.S)
    if section is None:
        return None
    entries = re.findall(r"^([\w*][\w*, ]*?)(?: :.*)?$", section[1], re.M)
    return [name.strip("* ") for entry in entries for name in entry.split(",")]


def docstring_fault(member):
    """Return what is wrong with a member's docstring, or None."""
    docstring = inspect.getdoc(member) or ""
    is_class = inspect.isclass(member)
    if not docstring or (is_class and (member.__doc__ or "(").startswith(f"{member.__name__}(")):
        return "has no docstring"  # A dataclass without one is given its signature instead.
    if not callable(member) or (is_class and issubclass(member, Exception)):
        return None
    arguments = inspect.signature(member).parameters
    expected = [name for name in arguments if name != "self" and not name.startswith("_")]
    listed = names_under("Parameters", docstring)
    if listed is None and is_class and (attributes := names_under("Attributes", docstring)):
        # Users read such a class and do not make it, so it need not list all of its fields.
        absent = [each for each in attributes if each not in expected and not hasattr(member, each)]
        return f"lists the attributes {absent}, which it lacks" if absent and expected else None
    if sorted(listed or []) != sorted(expected):
        return f"takes {expected}, but its Parameters section lists {listed}"
    return None


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_has_a_docstring_that_matches_its_signature(package):
    faults = {name: docstring_fault(member) for name, member in public_members(load(package))}
    found = [f"{name} {fault}" for name, fault in faults.items() if fault]
    assert not found, "\n".join(found)


def test_a_missing_or_misnamed_parameter_is_noticed():
    def resample(traces, interval):
        pass

    section = "Resample.\n\nParameters\n----------\n{} : float\n    Text.\n\nReturns\n-------\nint"
    assert docstring_fault(resample) == "has no docstring"
    for names, is_right in ("traces, interval", True), ("traces", False), ("traces, dt", False):
        resample.__doc__ = section.format(names)
        assert (docstring_fault(resample) is None) == is_right


@pytest.mark.parametrize("module", [name for name in SOURCES if ">>>" in SOURCES[name].read_text()])
def test_the_examples_in_the_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(load(module), optionflags=doctest.ELLIPSIS)
    assert attempted
    assert not failed


def test_the_api_page_lists_every_public_package():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in PACKAGES if f"`{name}`" not in text] == []


@pytest.mark.parametrize(
    "folder", ["seistomo", "kernels", "tests", "benchmarks", "configs", "docs"]
)
def test_standard_terms_are_used(folder):
    suffixes = {".py", ".md", ".toml", ".html", ".cu", ".h"}
    files = {file for file in (ROOT / folder).rglob("*") if file.suffix in suffixes}
    files = {file for file in files if not {"_build", "stored"} & {*file.relative_to(ROOT).parts}}
    files |= {*PAGES} if folder == "docs" else set()
    files -= {ROOT / "tests/test_documentation.py"}
    found = [
        f"{file.relative_to(ROOT)}: write {term!r} for {word!r}"
        for file, text in ((file, STORED_NAMES.sub("", file.read_text())) for file in sorted(files))
        for pattern, term in STANDARD_TERMS.items()
        for word in sorted({*re.findall(rf"(?<![A-Za-z])(?:{pattern})(?![a-z])", text)})
    ]
    assert files
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("term", "package"),
    [
        ("Revolve", "seistomo.solver"),
        ("memory variable", "_seistomo_kernels"),
        ("first break", "seistomo.traveltime"),
        ("fluid-solid", "seistomo.solver"),
        ("illumination", "seistomo.inversion"),
        ("RTM", "seistomo.imaging"),
        ("point-spread function", "seistomo.uncertainty"),
    ],
)
def test_a_search_for_a_standard_term_finds_its_code(term, package):
    texts = (file.read_text() for name, file in SOURCES.items() if name.startswith(package))
    assert any(term.lower() in text.lower() for text in texts)
