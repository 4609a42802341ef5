"""Settings from a TOML file, `NICU_EDGE_*` variables and the command line; each wins over the one before."""

import logging
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edge.config.settings import Section, Settings
from edge.files.text import UNREADABLE, read_text
from edge.reporting.errors import InputError, did_you_mean

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

log = logging.getLogger(__name__)

PREFIX = "NICU_EDGE_"
_NOT_SETTINGS = {"CONFIG", "DATA", "MQTT_PASSWORD", "STATION_PASSWORD", "AIM_PASSWORD"}
_SECTIONS = {
    name: type(field.default)
    for name, field in Settings.model_fields.items()
    if isinstance(field.default, Section)
}
KEYS = [name for name in Settings.model_fields if name not in _SECTIONS] + [
    f"{name}.{key}" for name, section in _SECTIONS.items() for key in section.model_fields
]
_SWITCHES = ("gige", "check_access", "behind_proxy", "on_request", "silent_study")
_PATH = re.compile(r"(_file|_dir|folder|^detector|^respiration)$")
_DEVICE = re.compile(r"(basler|usb|csi|sim)(:|$)|\w+://|\d$", re.IGNORECASE)


def load_settings(
    config: Path | None, given: Mapping[str, object], environ: Mapping[str, str] = os.environ
) -> Settings:
    """`given` holds the command line's values by dotted key. All mistakes are reported at once."""
    config = config or (Path(environ[PREFIX + "CONFIG"]) if environ.get(PREFIX + "CONFIG") else None)
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    mistakes = []
    for key, value in _flattened(_read(config)) if config else ():
        if mistake := _mistake(key, value, key in values):
            mistakes.append(f"{config}: {mistake}")
        elif config:
            values[key], origins[key] = _beside(config, key, value), f"{config}: {key}"
    variables = {PREFIX + key.upper().replace(".", "_"): key for key in KEYS}
    for name, value in environ.items():
        if name in variables and value:
            values[variables[name]], origins[variables[name]] = value, name
        elif name.startswith(PREFIX) and value and name.removeprefix(PREFIX) not in _NOT_SETTINGS:
            log.warning("%s is not a setting, and is ignored.", name)
    for key, value in given.items():
        if value is not None:
            values[key], origins[key] = value, "--" + key.rpartition(".")[2].replace("_", "-")
    try:
        settings = Settings(**_nested(values))
    except ValidationError as error:
        for each in error.errors(include_input=False):
            key = ".".join(part for part in each["loc"] if isinstance(part, str))
            cause = each["msg"].removeprefix("Value error, ").replace("Input should", "it must").rstrip(".")
            mistakes.append(
                f"{origins.get(key) or f'{config or PREFIX}: {key}'}: {cause}{'.' * (cause[-1] != '?')}"
            )
    if mistakes:
        raise InputError("\n".join(mistakes))
    return settings


def read_secret(path: Path | None, variable: str) -> str | None:
    """From the environment, or else the first line of a file."""
    if secret := os.environ.get(PREFIX + variable):
        return secret
    if path is None:
        return None
    secret = read_text(path).strip("\n").partition("\n")[0]
    if not secret or UNREADABLE in secret:
        raise InputError(f"{path} must hold the password on its first line, in UTF-8.")
    return secret


def _read(config: Path) -> dict[str, Any]:
    text = read_text(config).replace("\xa0", " ")
    try:
        return tomllib.loads(text, parse_float=str)  # Bed 7.10 is not bed 7.1.
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = 'Text needs straight quotes, as in bed = "07", and a decimal needs a point.'
        if re.search("overwrite|twice", str(error)):
            remedy = "Give each setting and each section once."
        raise InputError(f"{config} is not TOML: {error}. {remedy}") from None


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for written, value in table.items():
        key = prefix + written.strip().lower().replace("-", "_")
        if isinstance(value, dict) and key not in KEYS and (value or key in _SECTIONS) and not prefix:
            yield from _flattened(value, key + ".")
        else:
            yield key, value


def _mistake(key: str, value: Any, repeated: bool) -> str | None:
    section, _, last = key.rpartition(".")
    if last == "password":
        return f"{key}: a password does not belong here. Put it in a file, and name that in password_file."
    if key not in KEYS:
        # A key in the wrong place is likelier than a misspelling that happens to match.
        elsewhere = [each for each in KEYS if each.rpartition(".")[2] == last]
        hint = f"Did you mean {elsewhere[0]}?" if len(elsewhere) == 1 else did_you_mean(key, KEYS)
        place = " It goes above the first [section]." if section and last in KEYS else ""
        return f"{key} is not a setting. {hint}{place}"
    if repeated:
        return f"{key} is set twice. Remove one."
    if UNREADABLE in str(value):
        return f"{key} has a letter in a legacy code page, which could mean several things. Save the file as UTF-8."
    if value == "":
        return f"{key} is empty. Give it a value, or remove it."
    if isinstance(value, bool) and not key.endswith(_SWITCHES):
        return f"{key} cannot be {str(value).lower()}. Give it a value, or remove it."
    return None


def _beside(config: Path, key: str, value: Any) -> Any:
    """A relative path in the file starts from the file's folder, wherever the service is started."""
    if not isinstance(value, str):
        return value
    kind = "basler-emulator:" if key == "source" and value.startswith("basler-emulator:") else ""
    is_path = _PATH.search(key) or (key == "source" and not _DEVICE.match(value)) or value.endswith(".onnx")
    return kind + str(config.parent / os.path.expanduser(value.removeprefix(kind))) if is_path else value


def _nested(values: dict[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in values.items():
        section, _, last = key.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[last] = value
    return nested
