"""Fails if the modules at the top of any crate form a cycle. With --files, it prints the cycles among single files."""

import re
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
Module = tuple[str, ...]


def expand(tree: str) -> list[str]:
    """The paths in a `use` tree."""
    match = re.search(r"([\w:]*)\{([^{}]*)\}", tree)
    if not match:
        return [path.split(" as ")[0].strip() for path in tree.split(",") if path.strip()]
    flat = ",".join(match[1] + item.strip() for item in match[2].split(",") if item.strip())
    return expand(tree[: match.start()] + flat + tree[match.end() :])


def absolute(path: str, home: Module, modules: set[Module]) -> Module | None:
    """A path from the crate's root, or None for another crate's."""
    first, *rest = path.split("::")
    if first == "crate":
        return tuple(rest)
    if first == "super":
        return absolute("::".join(rest), home[:-1], modules) or (*home[:-1], *rest)
    return (*home, first, *rest) if (*home, first) in modules else None


def dependencies(source: Path) -> dict[Module, set[Module]]:
    """For each file, the files that define what it names. Tests, comments and re-exports name nothing."""
    texts = {}
    for file in source.rglob("*.rs"):
        parts = file.relative_to(source).with_suffix("").parts
        module = parts[:-1] if parts[-1] in ("mod", "lib", "main") else parts
        if parts[-1] != "tests":
            texts[module] = re.sub(r"//.*|\$crate::\w+", "", file.read_text().split("#[cfg(test)]\nmod tests {")[0])
    modules, exported = set(texts), {}
    export = r"pub(?:\(\w+\))? use ([^;]+);"
    for home, text in texts.items():
        for path in (path for tree in re.findall(export, text) for path in expand(tree)):
            exported[(*home, path.split("::")[-1])] = absolute(path, home, modules)

    def definer(path: Module | None) -> Module | None:
        for end in range(1, len(path or ()) + 1):
            if path and path[:end] not in modules:
                return definer(exported[path[:end]]) if path[:end] in exported else path[: end - 1]
        return path

    found = {}
    for home, text in texts.items():
        own = re.sub(export, "", text)
        paths = [path for tree in re.findall(r"\buse ([^;]+);", own) for path in expand(tree)]
        paths += re.findall(r"\b\w+(?:::\w+)+", re.sub(r"\buse [^;]+;", "", own))
        definers = (definer(absolute(path, home, modules)) for path in paths)
        found[home] = {module for module in definers if module is not None and module != home}
    return found


def main() -> int:
    depth, failures = (9 if "--files" in sys.argv else 1), 0
    for source in sorted([*ROOT.glob("pipegen-*/src"), *ROOT.glob("pipegen-runtime/adapters/*/src")]):
        layers: dict[str, set[str]] = {}
        for module, used in dependencies(source).items():
            name, *others = ("::".join(each[:depth]) or "crate" for each in (module, *used))
            layers.setdefault(name, set()).update(other for other in others if other != name)
        try:
            TopologicalSorter(layers).prepare()
        except CycleError as error:
            print(f"{source.relative_to(ROOT)}: these modules form a cycle: {' <- '.join(error.args[1])}")
            failures += 1
    return failures


if __name__ == "__main__":
    sys.exit(main())
