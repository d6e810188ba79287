"""The classes of one family that tcfock and its plugins declare as entry points."""

from __future__ import annotations

import inspect
import tomllib
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar, cast, final

from tcfock.errors import InputError, PluginError, TcfockWarning
from tcfock.runtime import notices
from tcfock.support.declared import released_in

_T = TypeVar("_T", covariant=True)
_OWN = "tcfock"


class _Claim(NamedTuple):
    """A package's entry point."""

    package: str
    entry: EntryPoint

    def __str__(self) -> str:
        return f"{self.entry.value} of the package {self.package}"


def _checkout_claims(group: str) -> list[_Claim]:
    """Read tcfock's entry points from its sources, for a checkout that is not installed."""
    path = Path(__file__).parent.parent / "pyproject.toml"
    if not path.is_file():
        return []
    project = tomllib.loads(path.read_text(encoding="utf-8")).get("project", {})
    table = project.get("entry-points", {}).get(group, {}) if project.get("name") == _OWN else {}
    return [_Claim(_OWN, EntryPoint(name, value, group)) for name, value in table.items()]


@released_in("tcfock.registry")
@final
class Registry(Generic[_T]):
    """The installed classes of one family."""

    def __init__(self, attribute: str, family: type) -> None:
        self._group, self._family = f"tcfock.{attribute}", family

    def __repr__(self) -> str:
        return f"<{self._group}: {', '.join(self.names())}>"

    def _claims(self) -> list[_Claim]:
        """List tcfock's entry points and then the plugins', with each class once under a name."""
        claims = [
            _Claim(entry.dist.name if entry.dist else "unknown", entry)
            for entry in entry_points(group=self._group)
        ]
        own = [claim for claim in claims if claim.package == _OWN] or _checkout_claims(self._group)
        distinct: dict[tuple[str, str], _Claim] = {}
        for claim in own + claims:
            distinct.setdefault((claim.entry.name, claim.entry.value), claim)
        return list(distinct.values())

    def names(self) -> list[str]:
        """Return the names in alphabetical order, without importing anything."""
        return sorted({claim.entry.name for claim in self._claims()})

    def _owner(self, name: str) -> _Claim:
        claims = [claim for claim in self._claims() if claim.entry.name == name]
        if not claims:
            raise PluginError(
                f"No {self._family.__name__} is named {name!r}; the known ones are "
                f"{', '.join(self.names()) or 'none, as tcfock itself is not installed'}. "
                f"For another, install a package with that entry point in {self._group}."
            )
        first, *others = claims
        rivals = " and ".join(map(str, others))
        if others and first.package != _OWN:
            raise PluginError(
                f"The name {name!r} in {self._group} is claimed by {first} and by {rivals}. "
                "Uninstall one of them, or import the class that you want directly."
            )
        if others:
            notices.warn(
                TcfockWarning(
                    f"The name {name!r} in {self._group} is tcfock's own, so the claim by "
                    f"{rivals} is ignored. Give that entry point another name, or import its class "
                    "directly."
                ),
                stacklevel=4,
            )
        return first

    def _load(self, name: str) -> Callable[..., _T]:
        claim, family = self._owner(name), self._family.__name__
        plugin = f"The {family} {name!r}, {claim},"
        try:
            loaded: object = claim.entry.load()
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"{plugin} fails to import with {type(error).__name__}: {error}. "
                "Repair or reinstall that package."
            ) from error
        if not (isinstance(loaded, type) and issubclass(loaded, self._family)):
            raise PluginError(
                f"{plugin} is {loaded!r}; its entry point must name a subclass of tcfock.{family}."
            )
        if missing := sorted(getattr(loaded, "__abstractmethods__", ())):
            raise PluginError(f"{plugin} is incomplete; it must define {', '.join(missing)}.")
        return cast("Callable[..., _T]", loaded)

    def create(self, name: str, /, *args: object, **options: object) -> _T:
        """Import the class of this name, and call it with the other arguments.

        Raises:
            PluginError: If the name is unknown or two plugins claim it, or if its plugin is broken.
            InputError: If the class does not take these arguments.

        Warns:
            TcfockWarning: If a plugin claims this name, and it is one of tcfock's own.
        """
        build = self._load(name)
        signature = inspect.signature(build)
        try:
            signature.bind(*args, **options)
        except TypeError as error:
            raise InputError(
                f"Cannot create the {self._family.__name__} {name!r}: {error}. "
                f"It takes ({', '.join(signature.parameters)})."
            ) from None
        return build(*args, **options)
