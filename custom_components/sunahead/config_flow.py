"""Ask which site's forecast to read."""

import re

import voluptuous as vol
from homeassistant.config_entries import ConfigFlow, ConfigFlowResult

from .const import CONF_PREFIX, CONF_SITE, DEFAULT_PREFIX, DOMAIN

FORM = vol.Schema({vol.Required(CONF_SITE): str, vol.Required(CONF_PREFIX, default=DEFAULT_PREFIX): str})
# What the agent's config allows. Neither can hold a wildcard.
PATTERNS = {CONF_SITE: r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", CONF_PREFIX: r"[^$/+#][^/+#]*(/[^/+#]+)*"}
MAX_LENGTH = 200


class SunaheadConfigFlow(ConfigFlow, domain=DOMAIN):  # type: ignore[call-arg]
    """One entry for each site. The agent need not be running."""

    VERSION = 1

    async def async_step_user(self, user_input: dict[str, str] | None = None) -> ConfigFlowResult:
        answers = {key: text.strip() for key, text in (user_input or {}).items()}
        answers.setdefault(CONF_PREFIX, DEFAULT_PREFIX)
        errors = {key: f"invalid_{key}" for key, text in answers.items() if not _is_valid(key, text)}
        if user_input is None or errors:
            form = self.add_suggested_values_to_schema(FORM, user_input)
            return self.async_show_form(step_id="user", data_schema=form, errors=errors)
        await self.async_set_unique_id(f"{answers[CONF_PREFIX]}/{answers[CONF_SITE]}")
        self._abort_if_unique_id_configured()
        return self.async_create_entry(title=f"Sunahead {answers[CONF_SITE]}", data=answers)


def _is_valid(key: str, text: str) -> bool:
    return len(text) <= MAX_LENGTH and text.isprintable() and bool(re.fullmatch(PATTERNS[key], text))
