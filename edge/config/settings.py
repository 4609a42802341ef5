"""Every setting, with its limits and its meaning."""

import ipaddress
import os
import re
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal
from urllib.parse import quote, urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    IPvAnyNetwork,
    field_validator,
)

from edge.config.address import parse_broker, parse_listen
from edge.pictures.frame import HIGHEST_FPS, LOWEST_FPS, MAX_SIDE, MIN_SIDE
from edge.reporting.errors import InputError
from edge.vitals.alarms import AlarmLimits

if TYPE_CHECKING:
    from edge.vitals.options import Options

VERSION = 1
MAX_NAME_LENGTH = 64


def check_name(name: str) -> str:
    """A ward's or a bed's name is one level of a topic."""
    name = unicodedata.normalize("NFC", name.strip())
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"a name needs 1 to {MAX_NAME_LENGTH} characters.")
    if bad := [each for each in name if each in "/+#" or not each.isprintable()]:
        raise InputError(
            f"{name!r} holds {bad[0]!r}, which cannot stand in an MQTT topic. Use - in its place."
        )
    return name


def _check_bed_path(path: str) -> str:
    ward, slash, bed = path.partition("/")
    if not slash:
        raise InputError(f"write {path} as WARD/BED.")
    return f"{check_name(ward)}/{check_name(bed)}"


def _check_webhook(url: str) -> str:
    """It may hold a token, so it is never repeated."""
    try:
        parts = urlsplit(url)
        usable = (
            parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.username
        )
    except ValueError:
        usable = False
    if not usable or not (url.isascii() and url.isprintable()) or " " in url:
        raise InputError("write it as https://HOST/PATH, with no login before the host and no spaces.")
    if not _is_host(str(parts.hostname)):
        raise InputError("its host is neither a name nor an IP address. Look for a stray dot or comma.")
    return url


def _is_host(host: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    labels = host.removesuffix(".").split(".")
    is_name = all(re.fullmatch(r"(?!-)[\w-]{1,63}(?<!-)", each) for each in labels)
    return is_name and len(host) <= 254 and not labels[-1].isdecimal()


def _listed(value: object) -> object:
    return [each.strip() for each in value.split(",") if each.strip()] if isinstance(value, str) else value


def _lowered(value: object) -> object:
    return (int(value) if value.isdecimal() else value.strip().lower()) if isinstance(value, str) else value


def _checked_by(check: Any) -> AfterValidator:
    def unchanged(value: str) -> str:
        check(value)
        return value

    return AfterValidator(unchanged)


Name = Annotated[str, AfterValidator(check_name)]
Side = Annotated[int, Field(ge=MIN_SIDE, le=MAX_SIDE)]
Offset = Annotated[int, Field(ge=0, le=MAX_SIDE)]
Choice = BeforeValidator(_lowered)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)


class CameraSettings(Section):
    """What is left as None is the camera's to choose, or its source's default."""

    width: Side | None = None
    height: Side | None = None
    offset_x: Offset | None = None
    offset_y: Offset | None = None
    binning: int = Field(default=1, ge=1, le=4)
    fps: float = Field(default=20, ge=LOWEST_FPS, le=HIGHEST_FPS)
    pixel_format: str | None = None
    exposure_ms: float | None = Field(default=None, gt=0, le=125)
    gain_db: float | None = Field(default=None, ge=0, le=48)
    mains_hz: Annotated[Literal[0, 50, 60], Choice] = 50
    pfs_file: Path | None = None
    gige: bool = False


class MqttSettings(Section):
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    qos: Annotated[Literal[1, 2], Choice] = 2
    check_access: bool = True


class AlarmSettings(Section):
    bradycardia_bpm: float = AlarmLimits.bradycardia_bpm
    severe_bradycardia_bpm: float = AlarmLimits.severe_bradycardia_bpm
    tachycardia_bpm: float = AlarmLimits.tachycardia_bpm
    severe_tachycardia_bpm: float = AlarmLimits.severe_tachycardia_bpm
    apnoea_s: float = AlarmLimits.apnoea_s
    no_reading_s: float = AlarmLimits.no_reading_s
    no_respiration_s: float = AlarmLimits.no_respiration_s

    def model_post_init(self, _context: object) -> None:
        self.limits  # noqa: B018  Their order is checked where they are made.

    @property
    def limits(self) -> AlarmLimits:
        return AlarmLimits(**dict(self))


class SpoolSettings(Section):
    hours: float = Field(default=72, gt=0, le=24 * 31)


class TensorRtSettings(Section):
    python: str | None = None
    precision: Annotated[Literal["auto", "fp32", "fp16"], Choice] = "auto"
    engine_dir: Path | None = None


class RecordSettings(Section):
    folder: Path | None = None
    keep_free_gb: float = Field(default=2, ge=0)
    segment_s: float = Field(default=60, ge=1, le=3600)
    on_request: bool = False
    clip_before_s: float = Field(default=60, ge=1, le=600)
    clip_after_s: float = Field(default=60, ge=1, le=600)

    def model_post_init(self, _context: object) -> None:
        if self.on_request and self.folder is None:
            raise InputError("on_request needs record.folder, to say where the video goes.")


class AimSettings(Section):
    listen: Annotated[str, _checked_by(parse_listen)] = "127.0.0.1:8081"
    username: str = "engineer"
    password_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


class StationSettings(Section):
    listen: Annotated[str, _checked_by(parse_listen)] = "127.0.0.1:8080"
    beds: Annotated[list[Annotated[str, AfterValidator(_check_bed_path)]], BeforeValidator(_listed)] = []
    most_beds: int = Field(default=1000, ge=1, le=5000)
    retention_hours: float = Field(default=72, gt=0, le=24 * 366)
    keep_days: float = Field(default=180, gt=0, le=3660)
    webhook_url: Annotated[str, AfterValidator(_check_webhook)] | None = Field(default=None, repr=False)
    webhook_after_s: float = Field(default=60, ge=1, le=3600)
    webhook_unmonitored_s: float = Field(default=180, ge=1, le=86400)
    silent_study: bool = False
    logins_file: Path | None = None
    name_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")] | None = None
    proxies: Annotated[list[IPvAnyNetwork], BeforeValidator(_listed)] = []
    read_only: Annotated[list[str], BeforeValidator(_listed)] = []
    record_keepers: Annotated[list[str], BeforeValidator(_listed)] = []
    username: str = "nurse"
    password_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    behind_proxy: bool = False
    hosts: Annotated[list[str], BeforeValidator(_listed)] = []


class Settings(Section):
    version: int = Field(default=VERSION, ge=1, le=VERSION)
    ward: Name | None = None
    bed: Name | None = None
    source: str | None = Field(default=None, repr=False)
    fps: float | None = Field(default=None, ge=LOWEST_FPS, le=HIGHEST_FPS)
    broker: Annotated[str, _checked_by(parse_broker)] | None = None
    state_dir: Path | None = None
    roi: str | None = None
    extractor: str | None = None
    detector: Path | None = None
    respiration: Path | None = None
    filter: Annotated[str, Choice] | None = None
    rate: Annotated[str, Choice] | None = None
    backend: Annotated[Literal["auto", "tensorrt", "onnxruntime"], Choice] = "auto"
    camera: CameraSettings = CameraSettings()
    mqtt: MqttSettings = MqttSettings()
    alarms: AlarmSettings = AlarmSettings()
    spool: SpoolSettings = SpoolSettings()
    tensorrt: TensorRtSettings = TensorRtSettings()
    record: RecordSettings = RecordSettings()
    aim: AimSettings = AimSettings()
    station: StationSettings = StationSettings()

    @field_validator("roi", "extractor", "filter", "rate", mode="before")
    @classmethod
    def _known_to_the_core(cls, value: Any, field: Any) -> Any:
        from edge.vitals.options import Options

        value = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        Options(**{field.field_name: value.lower() if field.field_name in ("filter", "rate") else value})
        return value

    @property
    def options(self) -> "Options":
        from edge.vitals.options import Options

        names = ("roi", "extractor", "detector", "respiration", "filter", "rate")
        given = {name: getattr(self, name) for name in names}
        return Options(**{name: value for name, value in given.items() if value}, limits=self.alarms.limits)

    def state_folder(self, *names: str) -> Path:
        """The one that is set, or else one of this user's own for `names`."""
        home = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "nicu-edge")
        return self.state_dir or home / "+".join(quote(name, safe="")[:120] for name in names)

    @property
    def station_folder(self) -> Path:
        if self.state_dir or self.broker is None:
            self.require("state_dir")
            return self.state_folder()
        address = parse_broker(self.broker)
        return self.state_folder("station", address.host, str(address.port))

    def require(self, *names: str) -> None:
        if missing := [name for name in names if getattr(self, name) is None]:
            options = ", ".join(f"--{name}".replace("_", "-") for name in missing)
            raise InputError(f"This needs {options}. Give each on the command line or in the configuration.")
