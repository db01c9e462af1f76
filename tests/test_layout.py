"""The rules of docs/internals/contributing.md that a machine can hold."""

import ast
import functools
import re
import sys

import randproj as rp
from tests.support import ROOT

PACKAGE = ROOT / "randproj"
# The house, floor by floor. A part may import itself and the parts listed before it.
PARTS = [
    *["_version", "_core", "_base"],
    "_runtime",
    "_arrays",
    "_format",
    *["_routing", "_estimator", "bounds", "hadamard", "operators"],
    *["projection", "random_projection", "linalg", "features", "quantization"],
    *["decomposition", "neighbors", "learning"],
    *["_saving", "dask", "plot", "_info", "_check", "cython_api"],
]
FLOOR = {part: level for level, part in enumerate(PARTS)}
MODULES = {
    ".".join(file.relative_to(PACKAGE).with_suffix("").parts): file
    for file in PACKAGE.rglob("*.py")
    if file.parent != PACKAGE or not file.stem.startswith("__")
}


@functools.cache
def nodes(module):
    return list(ast.walk(ast.parse(MODULES[module].read_text("utf-8"))))


def imports(module):
    for node in nodes(module):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down():
    for module in MODULES:
        own = module.split(".")[0]
        used = {path[1] for path in imports(module) if path[0] == "randproj"} - {own}
        assert all(FLOOR[part] < FLOOR[own] for part in used), (module, used)


def test_the_core_imports_numpy_alone():
    for module in (name for name in MODULES if name.startswith("_core")):
        used = {path[0] for path in imports(module)}
        assert used <= {"numpy", "randproj", *sys.stdlib_module_names}, module


@functools.cache
def expressions(module):
    kinds = ast.Call, ast.Compare, ast.Attribute
    return [ast.unparse(node) for node in nodes(module) if isinstance(node, kinds)]


def offenders(pattern, parts):
    modules = [name for name in MODULES if name.split(".")[0] in parts]
    return [(m, e) for m in modules for e in expressions(m) if re.match(pattern, e)]


def test_only_the_door_knows_the_kinds_of_container():
    tests = r"isinstance\(.*\b(ndarray|Source|Chunked)\b"
    tests += r"|[\w.]*issparse\(|[\w.]+\.format [=!]="
    found = offenders(tests, PARTS[PARTS.index("_estimator") :])
    not_data = "operators._tables", "_check.twins"
    assert not [e for module, e in found if module not in not_data]


def test_only_the_core_knows_of_two_backends():
    above = set(PARTS) - {"_core", "_info", "_check"}  # which report and compare them
    assert not offenders(r"_core\.(backend|simd|use|_)", above)


def test_dask_uses_no_private_member_of_another_part():
    assert not offenders(r"(?!self\b)[\w.]+\._(?!_|meta\b)\w+$", ["dask"])
    for module in (name for name in MODULES if name.startswith("dask.")):
        names = [path[-1] for path in imports(module) if path[0] == "randproj"]
        assert not [name for name in names if name.startswith("_")], module


def test_nothing_is_public_by_accident():
    folders = {
        "features",
        "hadamard",
        "learning",
        "linalg",
        "neighbors",
        "projection",
        "quantization",
    }
    names = {name for name in vars(rp) if not name.startswith("_")}
    assert names - {*rp.__all__, "cython_api"} == folders
    for folder in folders - {"hadamard"}:
        assert not [name for name in vars(getattr(rp, folder)) if name[0] != "_"]


def test_every_page_is_in_a_table_of_contents():
    pages = set((ROOT / "docs").rglob("*.md"))
    listed = {
        (page.parent / f"{name}.md").resolve()
        for page in pages
        for tree in re.findall(r"(?s)```\{toctree\}(.*?)```", page.read_text("utf-8"))
        for name in re.findall(r"(?m)(?:^|<)([\w./-]+)>?$", tree)
    }
    assert {page.resolve() for page in pages - {ROOT / "docs/index.md"}} <= listed


def test_the_pages_that_the_sources_name_exist():
    sources = [
        path
        for folder in ("randproj", "tests", "examples")
        for suffix in ("py", "c", "h")
        for path in (ROOT / folder).rglob(f"*.{suffix}")
    ]
    named = {
        name
        for path in sources
        for name in re.findall(r"\bdocs/[\w/-]+\.md", path.read_text("utf-8"))
    }
    assert named
    assert not [name for name in named if not (ROOT / name).exists()]


def test_links_between_pages_lead_to_a_heading():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
        return {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}

    broken = []
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]:
        links = re.findall(r"\]\(([\w./-]+\.md)?(?:#(.+?))?\)", page.read_text("utf-8"))
        for name, anchor in links:
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {name}#{anchor}")
    assert not broken, "\n".join(broken)


def test_the_manual_quotes_the_model_operator_as_it_is():
    page = (ROOT / "docs/internals/extending.md").read_text("utf-8")
    (quoted,) = re.findall(r"(?s)```python\n(.*?)```", page)
    source = (PACKAGE / "operators/_dense.py").read_text("utf-8")
    assert quoted in re.sub(r'(?s) *""".*?"""\n+', "", source)
