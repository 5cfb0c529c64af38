"""Time zones as plain data: a name from the IANA database, or seconds from UTC."""

import re
from collections.abc import Hashable
from contextlib import suppress
from datetime import timedelta, timezone

import pandas as pd

from hmodels._errors import ArgumentError
from hmodels._types import Array

Zone = str | float


def in_zone(values: Array, zone: Zone, name: Hashable = None) -> pd.DatetimeIndex:
    """Convert instants given in UTC to local times."""
    local = zone if isinstance(zone, str) else timezone(timedelta(seconds=zone))
    return pd.DatetimeIndex(values, name=name).tz_localize("UTC").tz_convert(local)


def describe_zone(times: pd.DatetimeIndex) -> Zone:
    """Return the zone's name, or else its offset, if that reproduces the times."""
    utc, clock = times.tz_convert(None), times.tz_localize(None)
    offsets = (clock - utc).dropna().total_seconds()
    for zone in (zone_name(str(times.tz)), float(offsets[0]) if len(offsets) else 0.0):
        with suppress(LookupError, ValueError, OSError):
            if in_zone(utc.to_numpy(), zone).tz_localize(None).equals(clock):
                return zone
    raise ArgumentError(
        f"The time zone {times.tz} has no standard name, so it cannot be recorded. "
        "Convert the times with tz_convert('UTC') or a name such as 'Europe/Paris'."
    )


def zone_name(text: str) -> str:
    """Return a zone's name, given that or the file path that dateutil prints."""
    found = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", text)
    return found[1] if found else text
