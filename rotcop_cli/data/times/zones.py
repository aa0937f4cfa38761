"""Give each time its instant, and its place in the local calendar."""

import zoneinfo
from typing import Any, NamedTuple

import numpy as np

from rotcop_cli.data.times.days import Fault
from rotcop_cli.data.times.timeline import DAY, HOUR, as_moments, as_seconds
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array


class Settled(NamedTuple):
    local: Array
    instants: Array
    note: str = ""  # what was guessed or left open, for the user


def settle(written: Array, offset: Array, zone: str | None, fault: Fault) -> Settled:
    """Find each time's instant and its place in the local calendar.

    The times are as `written`, in seconds, with offsets from UTC that are NaN if unstated. The
    local calendar is that of `zone`, or else the one that each time is written in. Where all times
    are local midnights they are dates, and the same date is the same time in every zone.
    """
    stated, note = ~np.isnan(offset), ""
    if not stated.any():
        return Settled(written, written)
    local, instants = written.copy(), written - np.nan_to_num(offset).astype(np.int64)
    if zone:
        local[stated] = to_local(instants[stated], zone)
        instants[~stated] = _to_utc(written[~stated], zone)
    elif (in_utc := offset == 0).any():
        local[in_utc], note = _local_midnights(written[in_utc])
    if not (local % DAY).any():
        return Settled(local, local, note)
    if not zone and not stated.all():
        raise fault(
            int(stated.argmin()),
            "states no offset from UTC, but other times do. Set data.timezone to the zone of those "
            "that do not, such as Europe/Berlin or UTC.",
        )
    return Settled(local, instants, note)


def named(zone: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(zone)
    except (ValueError, KeyError, OSError):
        raise InputError(
            f"The time zone {zone} is unknown. Set data.timezone, such as Europe/Berlin."
        ) from None


def _index(seconds: Array) -> Any:
    import pandas as pd

    return pd.DatetimeIndex(as_moments(seconds))


def to_local(instants: Array, zone: str) -> Array:
    """Convert instants to what the clocks of a zone showed."""
    local = _index(instants).tz_localize("UTC").tz_convert(named(zone))
    return as_seconds(local.tz_localize(None).to_numpy())


def _to_utc(local: Array, zone: str) -> Array:
    """Convert a zone's clock times to instants. Of an hour shown twice, the first is taken."""
    summer = np.ones(len(local), bool)
    instants = _index(local).tz_localize(named(zone), summer, nonexistent="shift_forward")
    return as_seconds(instants.tz_convert(None).to_numpy())


def _local_midnights(instants: Array) -> tuple[Array, str]:
    """Dates are often exported as the UTC time of their local midnight. This undoes that.

    Some zone must have midnight at every one of these instants. That alone could be chance, so
    they must also follow that zone's summer time, or begin with the first day of its month.
    """
    clocks = np.unique(instants % DAY)
    if len(clocks) > 3 or not clocks.any() or clocks.tolist() == [DAY // 2]:
        return instants, ""
    some = instants[np.unique(instants % DAY, return_index=True)[1]]
    for zone in sorted(zoneinfo.available_timezones()):
        if (to_local(some, zone) % DAY).any() or ((local := to_local(instants, zone)) % DAY).any():
            continue
        first = as_moments(local.min())
        if len(clocks) > 1 or first == first.astype("datetime64[M]"):
            return local, (
                "times in UTC that are all local midnights count as those dates; "
                "data.timezone: UTC takes them as they stand"
            )
    if len(clocks) == 1 and clocks[0] > 12 * HOUR:
        return instants, (
            "every time is late in the day in UTC, and counts for that day; "
            "if they are local midnights, set data.timezone"
        )
    return instants, ""
