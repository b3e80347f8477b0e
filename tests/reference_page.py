"""Write docs/reference.md from the docstrings: ``python -m tests.reference_page``."""

import ast
import inspect
import itertools
from pathlib import Path

import hadframe
from hadframe.display.plots import GLMPlots, IVPlots, Plots
from hadframe.formula import indicators, transforms

PAGE = Path(__file__).parent.parent / "docs" / "reference.md"

INTRODUCTION = """\
# API

<!-- Written by `python -m tests.reference_page`. Edit the docstrings, and not this page. -->

Each public name is here with its arguments and one line. For the rest, call `help`, as in
`help(hadframe.ols)`. Arguments after `*` must be given by name. `df.hadamard.ols(formula, ...)`,
and likewise `.logit`, `.poisson`, `.iv`, `.did` and `.check`, call the functions of those names
with `df` as the data."""

HOLDERS = {
    "fit": hadframe.Fit,
    "fit.plot": Plots,
    "iv_fit": hadframe.IVFit,
    "iv_fit.plot": IVPlots,
    "glm_fit": hadframe.GLMFit,
    "glm_fit.plot": GLMPlots,
    "did_fit": hadframe.DidFit,
    "check": hadframe.DesignCheck,
}
"""The classes whose members are listed, by the name that the manual gives to an instance."""

DESCRIBED_BY = {hadframe.IVFit: hadframe.Fit, hadframe.GLMFit: hadframe.Fit, GLMPlots: Plots}


def as_markdown(paragraph):
    return " ".join(paragraph.split()).replace("``", "`")


def first_paragraph(docstring):
    return as_markdown(inspect.cleandoc(docstring).split("\n\n")[0])


def arguments(function):
    """Return the arguments that a user may give, with their defaults and without their types."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def attribute_docstring(owner, name):
    """Return the string that follows an assignment in a class, which Python does not keep."""
    definition = ast.parse(inspect.getsource(owner)).body[0]
    for statement, following in itertools.pairwise(definition.body):
        if isinstance(statement, ast.Assign) and statement.targets[0].id == name:
            return ast.literal_eval(following.value)
    raise LookupError(f"{owner.__name__}.{name} has no docstring.")


def entry(usage, docstring):
    if not docstring:
        raise LookupError(f"{usage} has no docstring.")
    return f"- `{usage}`<br>{first_paragraph(docstring)}"


def member_entry(instance, owner, name):
    member = inspect.getattr_static(owner, name)
    if inspect.isfunction(member):
        return entry(f"{instance}.{name}{arguments(member)}", inspect.getdoc(member))
    if isinstance(member, property):
        return entry(f"{instance}.{name}", inspect.getdoc(member))
    return entry(f"{instance}.{name}", attribute_docstring(owner, name))


def section(title, introduction, entries):
    return f"## {title}\n\n{introduction}\n\n" + "\n".join(entries)


def is_listed(owner, name):
    """Leave out what is private, and what a kin of ``Fit`` or its plots shares with them."""
    like = DESCRIBED_BY.get(owner)
    is_shared = inspect.getattr_static(like, name, None) is inspect.getattr_static(owner, name)
    return not name.startswith("_") and not is_shared


def class_section(instance, owner):
    names = [name for name in dir(owner) if is_listed(owner, name)]
    entries = [member_entry(instance, owner, name) for name in names]
    title = owner.__name__ if owner.__name__ in hadframe.__all__ else instance
    description = inspect.getdoc(owner).split("\nExamples\n")[0]
    return section(title, "\n\n".join(map(as_markdown, description.split("\n\n"))), entries)


def formula_section():
    own = {name: transforms.BUILT_IN[name] for name in ("C", "elapsed", "lag", "log")}
    entries = [entry(name + arguments(one), one.__doc__) for name, one in own.items()]
    # i() is rewritten before it is called, so its arguments are not those of the function.
    factor, *options = indicators.ARGUMENTS
    usage = f"i({factor}, {', '.join(f'{option}=None' for option in options)})"
    entries.append(entry(usage, transforms.BUILT_IN["i"].__doc__))
    learning = ", ".join(f"`{name}`" for name in transforms.LEARNING)
    elementwise = ", ".join(f"`{name}`" for name in transforms.FROM_NUMPY)
    introduction = (
        "A [formula](input.md#formulas) may call these without an import. It may also call "
        f"formulaic's `I`, `Q`, {learning}; NumPy's {elementwise}; and anything in `np` or `pd`."
    )
    return section("Functions in formulas", introduction, sorted(entries))


def render():
    functions, exceptions = [], []
    for name in hadframe.__all__:
        public = getattr(hadframe, name)
        if inspect.isclass(public) and issubclass(public, Exception):
            exceptions.append(entry(f"hadframe.{name}", public.__doc__))
        elif public not in HOLDERS.values():
            functions.append(entry(f"hadframe.{name}{arguments(public)}", public.__doc__))
    sections = [
        INTRODUCTION,
        section("Functions", "[Getting started](index.md) shows a first fit.", functions),
        *(class_section(instance, owner) for instance, owner in HOLDERS.items()),
        formula_section(),
        section(
            "Errors and warnings",
            "See also [when they are raised](statuses.md#warnings-and-errors).",
            exceptions,
        ),
    ]
    return "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), "utf-8")
