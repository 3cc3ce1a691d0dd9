"""Read from Home Assistant what can be named, as its own conversation agent does."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from wfst_asr.grammar.templates.tables import Device
from wfst_asr.home_assistant.api import Api, Unreachable

_ASSISTANT = "conversation"
Record = dict[str, Any]


class Home(NamedTuple):
    """`language` is zh-TW or zh-CN, or None if Home Assistant uses neither. `triggers` are automations' sentences."""

    language: str | None
    devices: list[Device]
    triggers: list[str]

    @classmethod
    def of(cls, stored: list[Any]) -> "Home":
        """From its JSON."""
        language, devices, triggers = stored
        return cls(language, [Device(*device) for device in devices], triggers)


async def read_home(api: Api) -> Home:
    config = await api.ask("get_config")
    if config.get("state", "RUNNING") != "RUNNING":
        raise Unreachable("it is starting or stopping")
    places = [
        Device(name.strip(), kind)
        for kind in ("area", "floor")
        for place in await api.ask(f"config/{kind}_registry/list")
        for name in (place["name"], *place["aliases"])
    ]
    devices = {device for device in (*places, *await _entities(api)) if device.name}
    triggers = (await api.ask("conversation/sentences/list", optional=True) or {}).get("trigger_sentences", [])
    pipelines = await api.ask("assist_pipeline/pipeline/list", optional=True) or {}
    return Home(_language(pipelines, config), sorted(devices), sorted(set(triggers)))


async def _entities(api: Api) -> list[Device]:
    exposed = (await api.ask("homeassistant/expose_entity/list"))["exposed_entities"]
    states = [state for state in await api.ask("get_states") if exposed.get(state["entity_id"], {}).get(_ASSISTANT)]
    entries = await api.ask("config/entity_registry/get_entries", entity_ids=[state["entity_id"] for state in states])
    devices = {device["id"]: device for device in await api.ask("config/device_registry/list")}
    return [
        Device(name.strip(), state["entity_id"].partition(".")[0], str(state["attributes"].get("device_class") or ""))
        for state in states
        for name in _names(state, entries.get(state["entity_id"]), devices)
    ]


def _names(state: Record, entry: Record | None, devices: dict[str, Record]) -> list[str]:
    """An alias of None is the entity's full name. Older releases had no such alias, and always took the name shown."""
    shown = str(state["attributes"].get("friendly_name") or state["entity_id"].partition(".")[2].replace("_", " "))
    if not entry or "next_name_part" not in entry:
        return [shown, *filter(None, entry["aliases"] if entry else ())]
    return [" ".join(filter(None, _name_parts(entry, devices))) if x is None else x for x in entry["aliases"]]


def _name_parts(entry: Record, devices: dict[str, Record]) -> Iterator[str | None]:
    device = devices.get(entry["device_id"], {}) if entry["next_name_part"] == "device" else {}
    parent = devices.get(device["parent_device_id"], {}) if device.get("next_name_part") == "parent_device" else {}
    yield from (owner.get("name_by_user") or owner.get("name") for owner in (parent, device))
    yield entry["original_name"] if entry["name"] is None else entry["name"]


def _language(listed: Record, config: Record) -> str | None:
    """That of an assistant which listens through this server, else the preferred assistant's, else the system's."""

    def order(pipeline: Record) -> tuple[bool, bool]:
        return "wfst_asr" not in (pipeline.get("stt_engine") or ""), pipeline["id"] != listed.get("preferred_pipeline")

    pipelines = sorted(listed.get("pipelines", ()), key=order)
    tags = [pipeline.get(key) for pipeline in pipelines for key in ("conversation_language", "stt_language")]
    chinese = next((tag for tag in (*tags, config.get("language")) if re.match(r"zh\b", tag or "")), None)
    return chinese and ("zh-TW" if re.search("(?i)hant|tw|hk", chinese) else "zh-CN")
