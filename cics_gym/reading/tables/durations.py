"""Durations as pandas, MLflow, Optuna and people write them, in seconds."""

import re

SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "ms": 1e-3,
    "s": 1,
    "sec": 1,
    "second": 1,
    "m": 60,
    "min": 60,
}
SECONDS |= {"minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86_400, "day": 86_400}
SECONDS |= {f"{unit}s": SECONDS[unit] for unit in ("sec", "second", "min", "minute", "hr", "hour", "day")}
PART = re.compile(rf"(\d+(?:\.\d+)?(?:e[+-]?\d\d?)?) ?({'|'.join(sorted(SECONDS, key=len, reverse=True))}),? ?")
CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
DURATION = re.compile(rf"(?P<parts>(?:{PART.pattern}){{0,6}})(?P<clock>{CLOCK.pattern})?")
# ISO 8601, without years and months, which have no fixed length.
ISO = re.compile("P(?=.*[0-9])(?:{0}W)?(?:{0}D)?(?:T(?:{0}H)?(?:{0}M)?(?:{0}S)?)?".format(r"(\d{1,12}(?:\.\d{1,12})?)"))
ISO_SECONDS = (604_800, 86_400, 3600, 60, 1)
# On its own, 5m may as well be millions or metres.
UNCLEAR = re.compile(r"[\d.]+ ?m")


def seconds_in(text: str) -> float | None:
    """Read a text such as "500ms", "1h 30m", "0 days 00:00:30.5" or "PT30S", or return None if it is no duration."""
    if iso := ISO.fullmatch(text):
        return sum(float(count) * unit for count, unit in zip(iso.groups("0"), ISO_SECONDS, strict=True))
    if not text[:1].isdigit() or len(text) > 60 or not (found := DURATION.fullmatch(text)) or UNCLEAR.fullmatch(text):
        return None
    parts = [(float(count), SECONDS[unit]) for count, unit in PART.findall(found["parts"])]
    if found["clock"]:
        parts += zip(map(float, found["clock"].split(":")), (3600, 60, 1), strict=True)
    # Dividing by 1,000 is rounded correctly, where multiplying by 0.001 is not.
    return sum(count * unit if unit >= 1 else count / round(1 / unit) for count, unit in parts)
