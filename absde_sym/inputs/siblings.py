"""Let a problem module import the files beside it as `python module.py` would, and leave no trace.

Python has one table of modules for the whole process. Here many folders share that process with the
library, and two of them may each have a `common`. So each run of a module keeps its helpers in a table of
its own, which is in `sys.modules` only while that module runs or imports. A helper that has the name of
a standard or installed module goes under an alias, so that the library still finds the real one.
"""

import builtins
import importlib
import importlib.metadata
import importlib.util
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from importlib.machinery import FrozenImporter, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType

ALIAS_PREFIX = "_absde_sibling_"
# Python has these before it reads a script. A second copy of this library would have another `Problem`.
_NEVER_SHADOWED = {*sys.builtin_module_names, "__main__", "encodings", "absde_sym"}
_LOCK = threading.RLock()


def _top(name: str) -> str:
    return name.partition(".")[0]


def _is_site(entry: str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(entry).parts)


def _is_installed(name: str) -> bool:
    if name in sys.stdlib_module_names or PathFinder.find_spec(name, list(filter(_is_site, sys.path))):
        return True
    # An editable installation leaves only its metadata in site-packages.
    return any(True for _ in importlib.metadata.distributions(name=name))


def _take(tops: set[str]) -> dict[str, ModuleType]:
    """Remove these packages, with their submodules, from `sys.modules`."""
    return {name: sys.modules.pop(name) for name in list(sys.modules) if _top(name) in tops}


class _Loader(SourceFileLoader):
    """Runs a helper from its source: cached bytecode misses an edit made within the same second."""

    def __init__(self, name: str, path: str, run: Callable[[ModuleType], None]) -> None:
        super().__init__(name, path)
        self.run = run

    def exec_module(self, module: ModuleType) -> None:
        self.run(module)


class Siblings:
    """The helpers of one run of one module, which are in `folder` or where it points `sys.path`."""

    def __init__(self, folder: Path, read: Callable[[Path], str]) -> None:
        self._folder, self._read = str(folder), read
        self._builtins = vars(builtins) | {"__import__": self._import}
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(
            import_module=self._import_module, __getattr__=lambda name: getattr(importlib, name)
        )
        self._names: set[str] = set()
        self._modules: dict[str, ModuleType] = {}
        self._hidden: dict[str, ModuleType] = {}
        self._outer_path: list[str] = []
        self._added: tuple[list[str], list[str]] = [], []
        self._is_active = False

    def run(self, module: ModuleType, source: str) -> None:
        """Run the problem module itself."""
        PathFinder.invalidate_caches()
        with self._active():
            # Pickles and importlib.resources find a module by name, with no import statement.
            for name in {_top(entry) for entry in os.listdir(self._folder)} & sys.modules.keys():
                self._own_name(name)
            self._claim(_top(module.__name__))
            sys.modules[module.__name__] = module
            self._execute(module, source)

    def _execute(self, module: ModuleType, source: str | None = None) -> None:
        path = str(module.__file__)
        vars(module)["__builtins__"] = self._builtins
        exec(compile(self._read(Path(path)) if source is None else source, path, "exec"), vars(module))

    @contextmanager
    def _active(self) -> Iterator[None]:
        """Put these helpers in the place of any modules of the same names, and then put those back."""
        with _LOCK:
            self._outer_path = list(sys.path)
            self._hidden = _take(self._names)
            sys.modules.update(self._modules)
            sys.meta_path.insert(0, self)
            self._is_active = True
            try:
                yield
            finally:
                self._added = self._added_folders()
                self._is_active = False
                sys.meta_path.remove(self)
                # What came from another environment stays imported, and so must stay on the path.
                sys.path[:] = [*self._outer_path, *(e for e in self._new_entries() if _is_site(e))]
                self._modules = _take(self._names)
                sys.modules.update(self._hidden)

    def _new_entries(self) -> list[str]:
        return [entry for entry in sys.path if sys.path.count(entry) > self._outer_path.count(entry)]

    def _added_folders(self) -> tuple[list[str], list[str]]:
        """The folders that the module has put at the front of `sys.path`, and those further back."""
        new = [entry for entry in self._new_entries() if not _is_site(entry)] if self._is_active else []
        first_old = next((i for i, entry in enumerate(sys.path) if entry not in new), len(sys.path))
        front = [os.path.abspath(entry) for entry in sys.path[:first_old]]
        back = [os.path.abspath(entry) for entry in new]
        return list(dict.fromkeys(front + self._added[0])), list(dict.fromkeys(self._added[1] + back))

    def _find(self, name: str) -> tuple[str, ModuleSpec] | None:
        """The name in `sys.modules` and the place of the helper `name`, if Python would import one."""
        if name in _NEVER_SHADOWED or FrozenImporter.find_spec(name):
            return None
        front, back = self._added_folders()
        roots = list(dict.fromkeys([*front, self._folder, *back]))
        spec = PathFinder.find_spec(name, roots)
        if spec is None:
            return None
        if spec.origin is None:
            # A namespace package would otherwise look for its parts on sys.path again.
            places = [Path(root, name) for root in roots]
            spec.submodule_search_locations = [str(place) for place in places if place.is_dir()]
            is_data = not any(any(place.rglob("*.py")) for place in places)
            if is_data and (name in sys.modules or PathFinder.find_spec(name, self._outer_path)):
                return None
        if not _is_installed(name):
            return name, spec
        # A folder with no __init__.py, or one at the back of the path, loses to an installed module.
        ahead = PathFinder.find_spec(name, [*front, self._folder])
        if ahead is None or ahead.origin is None:
            return None
        is_imported = getattr(sys.modules.get(name), "__file__", None) == ahead.origin
        return None if is_imported else (ALIAS_PREFIX + name, ahead)

    def _claim(self, name: str) -> None:
        if name not in self._names:
            self._names.add(name)
            self._hidden |= _take({name})

    def _own_name(self, name: str) -> str:
        """The name under which this module's `name` is in `sys.modules`."""
        top = _top(name)
        if top in self._names or not (found := self._find(top)):
            return name
        self._claim(found[0])
        return found[0] + name.removeprefix(top)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """The hook by which Python's import system asks for a module."""
        spec: ModuleSpec | None
        if path is not None:
            spec = PathFinder.find_spec(name, path) if _top(name) in self._names else None
        elif (found := self._find(name.removeprefix(ALIAS_PREFIX))) and found[0] == name:
            self._claim(name)
            spec = found[1]
        else:
            return None
        if spec is None or spec.origin is None or not isinstance(spec.loader, SourceFileLoader):
            return spec
        return importlib.util.spec_from_file_location(
            name,
            spec.origin,
            loader=_Loader(name, spec.origin, self._execute),
            submodule_search_locations=spec.submodule_search_locations,
        )

    @contextmanager
    def _importing(self, name: str, is_relative: bool) -> Iterator[str]:
        """The name to import. A function of the module may ask long after the module has run."""
        is_own = is_relative or _top(name) in self._names or self._find(_top(name))
        with self._active() if is_own and not self._is_active else nullcontext():
            yield self._own_name(name) if is_own and not is_relative else name

    def _import(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        # C code asks with an empty list, and then looks for the plain name in sys.modules.
        if fromlist == []:
            return builtins.__import__(name, globals, locals, (), level)
        with self._importing(name, level > 0) as own:
            module = builtins.__import__(own, globals, locals, fromlist or (), level)
        return self._importlib if module is importlib else module

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        with self._importing(importlib.util.resolve_name(name, package), False) as own:
            return importlib.import_module(own)
