"""The writer of a config: its keys, a comment with the reason for each, and the tables it names."""

import os
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomlkit
from tomlkit.items import Array, Comment, Item

from seistomo._app.config.paths import resolve_paths
from seistomo._app.config.reading import validate_config
from seistomo._app.config.schema import Config
from seistomo._app.init.input_files import config_path
from seistomo._base.errors import InputError
from seistomo._base.files import move_aside, replacing
from seistomo.io.model_files import STANDARD_EARTHS

CONFIG_FILE = "seistomo.toml"
SURVEY_FIGURE = "survey.png"
STARTING_MODEL = "start.csv"

_GIVEN = "This was given to init with --set."
_COMMENT_WIDTH = 98
_ARRAY_WIDTH = 70
"""The number of characters beyond which an array is broken over several lines."""


@dataclass(frozen=True)
class _Setting:
    value: Any
    reason: str


@dataclass
class ConfigWriter:
    """A config and its tables, which stay in memory so that bad input leaves no file behind."""

    folder: Path
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The user's own keys, as "section.name". Their paths are relative to the working directory."""
    title: str = ""
    """A sentence that describes the survey, and heads the config."""
    files: dict[str, bytes] = field(default_factory=dict)
    """The contents of the files that go with the config, by their paths within `folder`."""
    _sections: dict[str, dict[str, _Setting]] = field(
        default_factory=lambda: {section: {} for section in Config.model_fields}, init=False
    )

    def __post_init__(self) -> None:
        if "data.files" in map(str.lower, self.settings):
            raise InputError("--set data.files: name the files as the arguments of init instead.")
        least = {"model": {}, "data": {"files": "*"}}
        self.given = validate_config(least, Path("--set"), self.settings)
        """The user's own keys as a config, which has refused any mistake in them."""

    def set(self, key: str, value: Any, reason: str = "") -> None:
        """Set a key, given as "section.name". The reason becomes a comment above it."""
        section, name = key.split(".")
        self._sections[section][name] = _Setting(value, reason)

    def is_set(self, key: str) -> bool:
        """Return whether init or the user has given a key a value that is not empty."""
        section, name = key.split(".")
        setting = self._with_given()[section].get(name)
        return bool(setting and setting.value)

    @contextmanager
    def draft(self, overrides: Mapping[str, Any]) -> Iterator[tuple[Config, Path]]:
        """Yield the config as it stands, and its path. Its tables are in a temporary folder."""
        path = self.folder / CONFIG_FILE
        with TemporaryDirectory() as scratch:
            for name, content in self.files.items():
                (Path(scratch) / name).write_bytes(content)

            def located(value: Any) -> Any:
                if isinstance(value, list):
                    return list(map(located, value))
                if isinstance(value, dict):
                    return {name: located(each) for name, each in value.items()}
                if not isinstance(value, str):
                    return value
                if value in self.files:
                    return str(Path(scratch) / value)
                # The output folder may not exist yet, and ".." cannot lead out of it then.
                is_outside = value.startswith("../")
                return os.path.normpath(self.folder.resolve() / value) if is_outside else value

            document = {
                section: {name: located(setting.value) for name, setting in settings.items()}
                for section, settings in self._with_given().items()
                if settings
            }
            yield validate_config(document, path, overrides), path

    def add_table(self, name: str, columns: Sequence[str], rows: Iterable[Iterable[float]]) -> None:
        """Add a CSV file of numbers, to be written beside the config."""
        lines = [",".join(columns), *(",".join(f"{value:.10g}" for value in row) for row in rows)]
        self.files[name] = "\n".join([*lines, ""]).encode()

    def write(self) -> Path | None:
        """Write the config and its files.

        If that would change any file that is already there, the existing files are first moved to
        a new folder, which is returned. The picture of the earlier survey goes with them.
        """
        files = self.files | {CONFIG_FILE: self._document().as_string().encode()}
        existing = [name for name in files if (self.folder / name).exists()]
        backup = None
        if any((self.folder / name).read_bytes() != files[name] for name in existing):
            picture = [SURVEY_FIGURE] if (self.folder / SURVEY_FIGURE).exists() else []
            backup = move_aside(self.folder, existing + picture)
        for name, content in files.items():
            with replacing(self.folder / name) as temporary:
                temporary.write_bytes(content)
        return backup

    def _with_given(self) -> dict[str, dict[str, _Setting]]:
        """Return the settings, with the user's own in place of the others."""
        sections = {section: dict(settings) for section, settings in self._sections.items()}
        for key, value in self.settings.items():
            section, *names = key.lower().split(".")
            value = self._rebased(resolve_paths(value, key.lower(), Path()))
            for name in reversed(names):
                value = {name: value}
            for name, entry in value.items():
                own = sections[section].get(name.lower())
                if len(names) > 1 and own and isinstance(own.value, Mapping):
                    entry = {**own.value, **entry}
                sections[section][name.lower()] = _Setting(entry, _GIVEN)
        return sections

    def _rebased(self, value: Any) -> Any:
        """Return a value with each path in it as the config has to name it."""
        if isinstance(value, dict):
            return {name: self._rebased(each) for name, each in value.items()}
        if isinstance(value, list):
            return list(map(self._rebased, value))
        if standard := [name for name, path in STANDARD_EARTHS.items() if path == value]:
            return standard[0]
        return config_path(value, self.folder) if isinstance(value, Path) else value

    def _document(self) -> tomlkit.TOMLDocument:
        document = tomlkit.document()
        for line in _comments(self.title):
            document.add(line)
        for section, settings in self._with_given().items():
            if not settings:
                continue
            table = tomlkit.table()
            for name, setting in settings.items():
                for line in _comments(setting.reason):
                    table.add(line)
                table.add(name, _toml_item(setting.value))
            document.add(section, table)
        return document


def rounded(value: float, digits: int = 2) -> float:
    """Return a value rounded to a number of significant digits."""
    return float(f"{value:.{digits}g}")


def _comments(text: str) -> list[Comment]:
    """Return a text as lines of comment. A line break in the text counts as a space."""
    return [tomlkit.comment(line) for line in textwrap.wrap(text, _COMMENT_WIDTH)]


def _toml_item(value: Any) -> Item:
    """Return a value as TOML, with mappings as inline tables and floats free of round-off."""
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _toml_item(entry) for key, entry in value.items()})
        return table
    if isinstance(value, list | tuple):
        return _toml_array([_toml_item(entry) for entry in value])
    item: Item = tomlkit.item(rounded(value, 12) if isinstance(value, float) else value)
    return item


def _toml_array(items: Sequence[Item]) -> Array:
    """Return an array on one line if it fits, and otherwise in rows of equal length."""
    array = tomlkit.array()
    widths = [len(item.as_string()) + len(", ") for item in items]
    if sum(widths) <= _ARRAY_WIDTH:
        array.extend(items)
        return array
    per_row = max(_ARRAY_WIDTH // max(widths), 1)
    for first in range(0, len(items), per_row):
        array.add_line(*items[first : first + per_row])
    array.add_line(indent="")
    return array
