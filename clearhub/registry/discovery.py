"""Finding what plugins offer: entry points, `register` and plugin files."""

import functools
import importlib.metadata
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import pluggy

from clearhub.errors import InputError, describe, suggest
from clearhub.registry import footprint, hooks, loading
from clearhub.registry.reader import Reader
from clearhub.registry.spec import Denoiser, summary, why_unavailable

F = TypeVar("F", bound=Callable[..., Any])
METRIC = "the metric "
#: The denoiser behind the default guide. A plugin offers it, and it is not listed.
GUIDE = "the default guide"


@dataclass(frozen=True)
class Listing:
    """One row of ``clearhub list``: a denoiser, or a plugin that could not be loaded."""

    name: str
    available: bool
    reason: str | None
    summary: str


@dataclass
class _Plugin:
    label: str
    denoisers: list[Denoiser] = field(default_factory=list)
    error: str | None = None
    module: str | None = None
    adapters: list[Callable[..., Denoiser | None]] = field(default_factory=list)
    distribution: str | None = None
    metrics: dict[str, Callable[..., float]] = field(default_factory=dict)
    readers: list[Reader] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """All that it offers. A metric may be called as a denoiser is, so its name is marked."""
        return [*(spec.name for spec in self.denoisers), *(METRIC + name for name in self.metrics)]


# What scripts and plugin files have added, by the module that added it.
_local: dict[str, _Plugin] = {}
_hooked: dict[str, _Plugin] = {}


def register(name: str, **options: Any) -> Callable[[F], F]:
    """Register a function as a denoiser, from a script, a notebook or a job's plugin file.

    Registering a name again from the same module replaces it, so a cell can be run twice.

    Parameters
    ----------
    name : str
        The name to ask for.
    **options
        The options of `Denoiser`. With ``fit=True`` the function is that option.

    Returns
    -------
    callable
        A decorator that returns the function unchanged.

    Examples
    --------
    >>> import clearhub, scipy.ndimage
    >>> @clearhub.register("box")
    ... def box(y, size=5):
    ...     return scipy.ndimage.uniform_filter(y, size)
    """
    if not isinstance(name, str):
        raise InputError('register needs a name: write @clearhub.register("my-filter").')
    known = [f.name for f in fields(Denoiser) if f.kw_only]
    for option in options:
        if option not in known:
            raise InputError(f"register has no option {option!r}. {suggest(option, known)}")
    caller = sys._getframe(1).f_globals

    def decorate(function: F) -> F:
        own = options | {"fit": function} if options.get("fit") is True else options
        spec = Denoiser(name, function, **own)
        module = caller.get("__name__", "__main__")
        plugin = _local.setdefault(module, _Plugin(caller.get("__file__") or module))
        plugin.denoisers = [*(d for d in plugin.denoisers if d.name != name), spec]
        return function

    return decorate


def load_plugins(sources: Iterable[str]) -> None:
    """Load plugin files or modules, whether they use `register` or the hook."""
    for source in sources:
        module = loading.load_source(source)
        try:
            with footprint.watching(footprint.SOURCES):
                _hooked[module.__name__] = _ask(module, source)
        except (Exception, SystemExit) as error:
            raise InputError(f"The plugin {source} is broken: {describe(error)}") from error


def _ask(plugin: object, label: str) -> _Plugin:
    """Call one plugin's hooks. A manager for each keeps one's fault from the others."""
    manager = pluggy.PluginManager("clearhub")
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    found = [spec for specs in manager.hook.clearhub_denoisers() for spec in specs]
    for spec in found:
        if not isinstance(spec, Denoiser):
            raise TypeError(f"clearhub_denoisers must return clearhub.Denoiser objects: {spec!r}")
    adapt = manager.hook.clearhub_adapt
    module = getattr(plugin, "__name__", None)
    adapters: list[Any] = [adapt] if adapt.get_hookimpls() else []
    metrics: dict[str, Any] = {}
    for own in manager.hook.clearhub_metrics():
        metrics |= own if isinstance(own, Mapping) else {f.__name__: f for f in own}
    readers = [reader for own in manager.hook.clearhub_readers() for reader in own]
    if not all(isinstance(reader, Reader) for reader in readers):
        raise TypeError(f"clearhub_readers must return clearhub.Reader objects: {readers!r}")
    return _Plugin(label, found, module=module, adapters=adapters, metrics=metrics, readers=readers)


@functools.cache
def _installed() -> list[_Plugin]:
    # Not pluggy's own loader: it stops at the first plugin that raises.
    plugins = []
    for entry in importlib.metadata.entry_points(group="clearhub"):
        plugin = _Plugin(f"{entry.name} ({entry.dist.name})" if entry.dist else entry.name)
        try:
            distribution = entry.dist.name if entry.dist else None
            if distribution == "clearhub":
                entry.load()
                package = sys.modules[entry.module.partition(".")[0]]
                footprint.count_as_library(Path(package.__path__[0]))
            with footprint.watching(f"<{entry.name}>"):
                plugin = replace(_ask(entry.load(), plugin.label), distribution=distribution)
            offers = plugin.names or plugin.adapters or plugin.readers
            if not offers and plugin.module not in _local:
                plugin.error = "it offers no denoiser. Is its hook marked with @clearhub.hookimpl?"
        except (Exception, SystemExit) as error:
            plugin.error = describe(error)
        plugins.append(plugin)
    return plugins


_hidden: ContextVar[frozenset[str]] = ContextVar("clearhub_hidden_plugins", default=frozenset())


@contextmanager
def only_files(sources: Iterable[str]) -> Iterator[None]:
    """Hide the plugin files but these. A cluster's worker has those of earlier jobs too."""
    token = _hidden.set(frozenset(loading.loaded_files()) - {*map(loading.module_name, sources)})
    try:
        yield
    finally:
        _hidden.reset(token)


def _by_module() -> list[tuple[str | None, _Plugin]]:
    own = [*_hooked.items(), *_local.items()]
    shown = [(module, plugin) for module, plugin in own if module not in _hidden.get()]
    return [*((plugin.module, plugin) for plugin in _installed()), *shown]


def _plugins() -> list[_Plugin]:
    return [plugin for _, plugin in _by_module()]


def guides_denoiser() -> Denoiser:
    for plugin in _installed():
        for spec in plugin.denoisers:
            if spec.name == GUIDE:
                return spec
    raise InputError(
        "The default guide needs clearhub's plugin 'variational', which is missing or does not "
        "load. `clearhub list` says why. Install clearhub again, or name another guide."
    )


def _offers() -> dict[str, list[tuple[Denoiser, str]]]:
    """Map each name to the denoisers that claim it, with their plugins' labels."""
    offers: dict[str, list[tuple[Denoiser, str]]] = {}
    for plugin in _plugins():
        for spec in (spec for spec in plugin.denoisers if spec.name != GUIDE):
            claims = offers.setdefault(spec.name, [])
            if all(spec != other for other, _ in claims):
                claims.append((spec, plugin.label))
    return offers


def _obstacle(claims: list[tuple[Denoiser, str]]) -> str | None:
    if len(claims) > 1:
        labels = " and ".join(label for _, label in claims)
        return f"the name is claimed by {labels}. Rename or remove one, or use module:function."
    return why_unavailable(claims[0][0])


def denoiser_names() -> list[str]:
    """Name the denoisers that can be used here, as ``clearhub list`` does."""
    return [row.name for row in list_denoisers() if row.available]


def readers() -> list[Reader]:
    """Give the plugins' file formats. The user's own come first, so that they win over ours."""
    latest_first = _plugins()[::-1]
    plugins = sorted(latest_first, key=lambda plugin: plugin.distribution == "clearhub")
    return [reader for plugin in plugins for reader in plugin.readers]


def list_denoisers() -> list[Listing]:
    """List every denoiser and every broken plugin, importing no denoiser's library."""
    rows = []
    for name, claims in sorted(_offers().items()):
        reason = _obstacle(claims)
        rows.append(Listing(name, reason is None, reason, summary(claims[0][0])))
    for plugin in _plugins():
        if plugin.error:
            name = plugin.label.partition(" (")[0]
            reason = f"the plugin is broken: {plugin.error}"
            rows.append(Listing(name, False, reason, ""))
    return rows


def is_offered(name: str) -> bool:
    return name in _offers()


def adapters() -> list[Callable[..., Denoiser | None]]:
    return [adapt for plugin in _plugins() for adapt in plugin.adapters]


def registered_as(function: object) -> list[Denoiser]:
    """Give the denoisers that scripts and plugin files have made of this function."""
    return [d for plugin in _local.values() for d in plugin.denoisers if d.function is function]


def is_ours(spec: Denoiser) -> bool:
    """Say whether clearhub has tuned it. Not so those that run a user's model or program."""
    plugins = [plugin for plugin in _installed() if plugin.distribution == "clearhub"]
    tuned = [own for plugin in plugins for own in plugin.denoisers if own.refit_strength]
    return any(own.function is spec.function for own in tuned)


def resolve_metric(metric: object) -> Callable[..., float]:
    """Turn a registered name, with or without `METRIC`, a reference or a callable into a metric."""
    function = _named_metric(metric) if isinstance(metric, str) else metric
    if not callable(function) or isinstance(function, ModuleType):
        raise InputError(f"A metric must be a name or a function, not {type(function).__name__}.")
    return function


def _named_metric(text: str) -> object:
    name = text.removeprefix(METRIC)
    claims = [plugin for plugin in _plugins() if name in plugin.metrics]
    if len({id(plugin.metrics[name]) for plugin in claims}) > 1:
        labels = " and ".join(plugin.label for plugin in claims)
        raise InputError(f"The metric {name!r} is claimed by {labels}. Use module:function.")
    if claims:
        return claims[0].metrics[name]
    reference = loading.split_reference(text)
    if reference:
        return loading.load_attribute(*reference)
    known = [name for plugin in _plugins() for name in plugin.metrics]
    hint = f"{suggest(name, known)} " if known else ""
    raise InputError(f"There is no metric {name!r}. {hint}Your own is file.py:function.")


def is_a_scripts(name: str) -> bool:
    """Say whether the calling program has registered this name, and not a file or a package."""
    loaded = {*_hooked, *(plugin.module for plugin in _installed())}
    scripts = (plugin for module, plugin in _local.items() if module not in loaded)
    return any(spec.name == name for plugin in scripts for spec in plugin.denoisers)


def provider(name: str) -> tuple[str | None, str | None]:
    """Give the module that offers this name, and its distribution if it is an installed one."""
    installed = {plugin.module: plugin.distribution for plugin in _installed()}
    module = next((m for m, p in _by_module() if name in p.names), None)
    return module, installed.get(module) if module else None


def look_up(name: str) -> Denoiser:
    offers = _offers()
    if name.endswith(".py") and name not in offers:
        raise InputError(f"Name the function too: {name}:FUNCTION.")
    if name not in offers:
        broken = "".join(
            f" The plugin {p.label} is broken: {p.error}" for p in _plugins() if p.error
        )
        raise InputError(f"There is no denoiser named {name!r}. {suggest(name, offers)}{broken}")
    reason = _obstacle(offers[name])
    if reason:
        raise InputError(f"The denoiser {name!r} is unavailable: {reason}")
    return offers[name][0][0]
