"""Bringing the record of a saved model up to the present format."""

from typing import Any


def _from_version_1(record: dict[str, Any]) -> None:
    record |= {"transform": None, "limits": ["-inf", "inf"], "has_precisions": False}
    record |= {"effects": None, "explained": None}
    for columns in record["columns"]:
        columns |= {"variants": None, "missing_values": []}
    holders = [record]
    if (selection := record["selection"]) is not None:
        selection |= {"notes": [], "effects": None}
        holders += [*selection["models"], *selection["path"], *selection["ensemble"]]
    for holder in holders:
        for part in holder["estimate"]["parts"]:
            part |= {"derived": [], "ranges": None}


def _from_version_2(record: dict[str, Any]) -> None:
    """The options that it did not record get their defaults."""
    effects = [holder["effects"] for holder in (record, record["selection"]) if holder]
    effects = list(filter(None, effects))
    imputes = any(any(part["imputes"]) for part in record["estimate"]["parts"])
    record["specification"] = {
        "noise": "auto",
        "background": any(own["shares"][0] > 0 for own in effects),
        "prior": None,
        "standardize": True,
        "missing": "mean" if imputes else None,
        "variance_update": "optimal",
    }
    for own in effects:
        own["axes"] = None


def migrate(record: dict[str, Any]) -> dict[str, Any]:
    for step in (_from_version_1, _from_version_2)[record["version"] - 1 :]:
        step(record)
    return record
