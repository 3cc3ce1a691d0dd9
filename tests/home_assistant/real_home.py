"""A real Home Assistant on loopback, for its own Python: real_home.py FOLDER PORT.

It prints a token, and runs until its input ends. The `test/` commands stand in for a lamp's integration and for forms.
"""

import asyncio
import sys
from datetime import timedelta
from pathlib import Path

from homeassistant import auth, bootstrap, config, config_entries, core, loader
from homeassistant.components import light, websocket_api
from homeassistant.components.config import area_registry, device_registry, entity_registry, floor_registry
from homeassistant.components.conversation.agent_manager import get_agent_manager
from homeassistant.helpers import device_registry as devices
from homeassistant.helpers import entity_registry as entities
from homeassistant.setup import async_setup_component

COMPONENTS = "homeassistant http intent conversation light switch assist_pipeline wyoming shopping_list"


def keep_to_loopback(event, arguments):
    """It would look for its own address by a route outwards, and would listen everywhere if its port were taken."""
    is_addressed = event in ("socket.bind", "socket.connect", "socket.sendto") and isinstance(arguments[1], tuple)
    if is_addressed and arguments[1][0] not in ("127.0.0.1", "::1"):
        raise OSError("this Home Assistant keeps to loopback")


class Lamp(light.LightEntity):
    _attr_color_mode = light.ColorMode.ONOFF
    _attr_supported_color_modes = frozenset({light.ColorMode.ONOFF})
    _attr_is_on = False

    def __init__(self, key, name):
        self._attr_unique_id = key
        self._attr_name = name
        self.entity_id = f"light.{key}"

    async def async_turn_on(self, **_):
        self._attr_is_on = True

    async def async_turn_off(self, **_):
        self._attr_is_on = False


async def add_light(hass, key, name):
    await hass.data[light.DATA_COMPONENT].async_add_entities([Lamp(key, name)])


async def add_entity(hass, entity_id, name, device=None, device_class=None):
    """One that only has a state, as part of a `device` if that is named."""
    entry = hass.config_entries.async_entries("shopping_list")[0]
    owner = device and devices.async_get(hass).async_get_or_create(
        config_entry_id=entry.entry_id, identifiers={("test", device)}, name=device
    )
    domain, _, key = entity_id.partition(".")
    entities.async_get(hass).async_get_or_create(
        domain, "test", key, suggested_object_id=key, original_name=name, has_entity_name=True,
        config_entry=entry, device_id=owner and owner.id,
    )  # fmt: skip
    hass.states.async_set(entity_id, "off", {"device_class": device_class} if device_class else {})


async def add_integration(hass, domain, fields):
    form = await hass.config_entries.flow.async_init(domain, context={"source": "user"})
    await hass.config_entries.flow.async_configure(form["flow_id"], fields)
    await hass.async_block_till_done()


async def add_trigger(hass, sentence, answer):
    async def answered(*_):
        return answer

    get_agent_manager(hass).register_trigger([sentence], answered)


def offer(hass, action):
    @websocket_api.async_response
    async def handle(hass, connection, message):
        await action(hass, **{key: value for key, value in message.items() if key not in ("id", "type")})
        connection.send_result(message["id"])

    websocket_api.async_register_command(hass, f"test/{action.__name__}", handle, lambda message: message)


async def main(folder, port):
    # It would otherwise take the port from its last run.
    Path(folder, ".storage/http").unlink(missing_ok=True)
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    hass.config.language = "zh-Hant"
    loader.async_setup(hass)
    settings = await config.async_hass_config_yaml(hass)
    settings["http"] = {"server_host": ["127.0.0.1"], "server_port": port}
    hass.config_entries = config_entries.ConfigEntries(hass, settings)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    for name in (*COMPONENTS.split(), "websocket_api"):
        assert await async_setup_component(hass, name, settings), name
    # The rest of the `config` component needs the whole front end.
    for registry in (area_registry, device_registry, entity_registry, floor_registry):
        registry.async_setup(hass)
    for action in (add_light, add_entity, add_integration, add_trigger):
        offer(hass, action)
    await hass.async_start()
    user = await hass.auth.async_create_system_user("test", group_ids=["system-admin"])
    refresh = await hass.auth.async_create_refresh_token(user, access_token_expiration=timedelta(days=1))
    print(hass.auth.async_create_access_token(refresh), flush=True)
    await asyncio.to_thread(sys.stdin.read)
    await hass.async_stop()


if __name__ == "__main__":
    sys.addaudithook(keep_to_loopback)
    asyncio.run(main(sys.argv[1], int(sys.argv[2])))
