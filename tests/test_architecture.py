"""The rules of docs/architecture.md that a reader cannot check at a glance."""

import ast
import re
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import hadframe

PACKAGE = Path(hadframe.__file__).parent
DOCS = Path(__file__).parents[1] / "docs"
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path.read_text("utf-8")
    for path in PACKAGE.rglob("*.py")
}
LAYERS = """errors utils core data formula design fitting models results display fits backends api
accessors __init__ polars dask""".split()
CORE_LAYERS = """numerics projection hadamard regression covariance noise intervals inference
instruments methods""".split()
KINDS_OF_NOISE = ("rows", "clusters", "serial")


@cache
def imports(module):
    found = []
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith("hadframe."):
            owner = node.module.removeprefix("hadframe").lstrip(".")
            for alias in node.names:
                inner = f"{owner}.{alias.name}".lstrip(".")
                found.append(inner if inner in SOURCES else owner)
    return tuple(found)


def test_each_layer_imports_only_those_above_it():
    def depth(module):
        return LAYERS.index(module.partition(".")[0])

    graph = {module: set(imports(module)) for module in SOURCES}
    assert not [(a, b) for a in graph for b in graph[a] if depth(b) > depth(a)]
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)  # or else a cycle


def test_each_part_of_the_core_imports_only_those_above_it():
    def depth(module):
        return CORE_LAYERS.index(module.split(".")[1])

    modules = [module for module in SOURCES if module.startswith("core.")]
    arrows = [(a, b) for a in modules for b in imports(a) if b in modules]
    assert not [(a, b) for a, b in arrows if depth(b) > depth(a)]


def test_only_the_table_of_kinds_knows_a_kind_of_noise():
    tables = {"core.methods"}
    stacks = {"core.inference.batched", "fitting.batched"}  # which are of independent rows
    outside = [name for name in SOURCES if not name.startswith("display.wording")]
    for kind in KINDS_OF_NOISE:
        folder = f"core.noise.{kind}"
        users = {a for a in outside for b in imports(a) if b.startswith(folder)}
        assert {name for name in users if not name.startswith(folder)} <= tables | stacks
    naming = r"\b(ROWS|CLUSTERS|TWO_WAYS|SERIAL)\b|\b(if|and|not) \S*assumes\.(cluster|serial)"
    assert {name for name in outside if re.search(naming, SOURCES[name])} <= tables


def test_nothing_outside_the_models_asks_which_model_it_holds():
    asking = r"isinstance\([^)]*(LeastSquares|TwoStages)|\.model (is|==|in) |\.function (is|==|in) "
    assert not [name for name, text in SOURCES.items() if re.search(asking, text)]
    shared = [name for name in SOURCES if name.startswith(("fitting", "backends", "dask"))]
    assert not [(a, b) for a in shared for b in imports(a) if b.startswith("models")]


def test_nothing_else_asks_which_kind_of_projection_it_holds():
    outside = {name: text for name, text in SOURCES.items() if "core.projection" not in name}
    assert not [n for n, text in outside.items() if re.search(r"isinstance\(.*Projection", text)]
    named = {n for n, text in outside.items() if re.search(r"[a-z]Projection\b", text)}
    assert named == {"dask.streaming"}  # which makes one


def test_no_two_classes_share_a_name():
    classes = Counter(re.findall(r"^class (\w+)", "".join(SOURCES.values()), re.M))
    assert not [name for name, count in classes.items() if count > 1]


def test_the_top_of_the_package_and_of_display_hold_folders():
    def files(folder):
        return {path.stem for path in folder.glob("[!_]*.py")}

    assert files(PACKAGE) == {"errors", "accessors", "polars"}
    assert files(PACKAGE / "core") == {"methods"}
    assert not files(PACKAGE / "display")


def test_each_section_that_the_source_cites_is_a_heading():
    citation = r'((?:"[^"]+"(?:, | and )?)+) (?:in|of) (?:docs/)?(\w+\.md)'
    cited = {
        (module, page, title)
        for module, text in SOURCES.items()
        for titles, page in re.findall(citation, " ".join(text.split()))
        for title in re.findall(r'"([^"]+)"', titles)
    }
    headings = {
        page: re.findall(r"^#+ (.+)", (DOCS / page).read_text("utf-8"), re.M)
        for page in {page for _, page, _ in cited}
    }
    assert "methods.md" in headings
    assert not [(module, title) for module, page, title in cited if title not in headings[page]]


def test_each_path_in_the_page_on_architecture_exists():
    page = (DOCS / "architecture.md").read_text("utf-8")
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", page)
    roots = (PACKAGE, PACKAGE / "core" / "noise", DOCS.parent)
    assert paths
    assert not [path for path in paths if not any((root / path).exists() for root in roots)]
