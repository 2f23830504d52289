"""Settings of the API and the workers. Each is also a `SLICEWRIGHT_*` variable."""

import os
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from slicewright.model.base import plain_cause
from slicewright.model.errors import FieldError, InputError
from slicewright.model.plan import AdmissionPolicy, Engine, Sizing
from slicewright.model.units import quantity

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
LONGEST_WINDOW_HOURS = 14 * 24
_MOST_HEADROOM = 4
_PREFIX = "SLICEWRIGHT_"


def networks(text: str) -> tuple[IPv4Network | IPv6Network, ...]:
    try:
        return tuple(ip_network(each) for each in text.replace(",", " ").split())
    except ValueError:
        raise ValueError("expected addresses or networks, such as 192.0.2.7,198.51.100.0/24") from None


def headroom_share(value: object) -> float:
    share = quantity(value, "fraction")
    if not 0 <= share <= _MOST_HEADROOM:
        raise ValueError(f"must be a share from 0 to {_MOST_HEADROOM}, such as 0.2 or 20%")
    return share


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True, frozen=True)

    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    namespace: str = Field(default="default", pattern=r"^[A-Za-z0-9_.-]{1,64}$")
    wait_replicas: int = Field(default=0, ge=0, le=64)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    tokens: SecretStr | None = None
    tokens_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    allowed_hosts: str = ""
    max_queue_depth: int = Field(default=100_000, ge=1)

    workers: int = Field(default=2, ge=1, le=256)
    metrics_port: int | None = Field(default=None, ge=0, le=65535)
    sizing: Sizing = "exact"
    engine: Engine = "auto"
    admission: AdmissionPolicy = "first-come"
    time_limit: Positive = Field(default=2.0, le=600)
    joint_time_limit: Positive = Field(default=8.0, le=600)
    claim_seconds: Positive = 6.0
    max_attempts: int = Field(default=5, ge=1)

    slice_retention_hours: Positive = 30 * 24
    billing_retention_hours: Positive = 400 * 24
    event_retention_hours: Positive = 7 * 24
    max_events: int = Field(default=200_000, ge=1)
    max_event_megabytes: int = Field(default=500, ge=1)
    webhook_timeout: Positive = Field(default=15.0, le=600)

    estimator: Literal["calibrated", "gaussian"] = "calibrated"
    reserve_headroom: Annotated[float, BeforeValidator(headroom_share)] = 0
    telemetry_window_hours: Positive = Field(default=24, le=LONGEST_WINDOW_HOURS)
    telemetry_min_samples: int = Field(default=12, ge=2)
    telemetry_stale_seconds: Positive = 900
    telemetry_max_backlog: int = Field(default=1_000_000, ge=1)
    telemetry_mapping: Path | None = None

    order_profiles: Path | None = None
    order_timeout: Positive = Field(default=15, le=600)
    allowed_sinks: Annotated[str, AfterValidator(lambda text: ",".join(map(str, networks(text))))] = ""

    @classmethod
    def load(cls, **overrides: Any) -> "Settings":
        """The environment's settings, with every override that is not None.

        In the folder that SLICEWRIGHT_SECRETS_DIR names, a file called like a variable stands in for it.
        """
        if (secrets := os.environ.get(f"{_PREFIX}SECRETS_DIR") or None) and not Path(secrets).is_dir():
            raise InputError(f"{_PREFIX}SECRETS_DIR: {secrets} is not a folder")
        try:
            return cls(_secrets_dir=secrets, **{name: value for name, value in overrides.items() if value is not None})
        except ValidationError as error:
            # Values are left out: one of them may be a secret.
            faults = [FieldError(_PREFIX + str(e["loc"][0]).upper(), plain_cause(e)) for e in error.errors()]
            raise InputError.at("settings", faults) from None

    def environment(self) -> dict[str, str]:
        """Variables that give a child process these settings, keeping secrets off its command line."""
        return {
            _PREFIX + name.upper(): value.get_secret_value() if isinstance(value, SecretStr) else str(value)
            for name, value in self
            if value is not None
        }
