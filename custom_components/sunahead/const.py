"""The integration's name, and the keys of its config entries."""

DOMAIN = "sunahead"
CONF_SITE = "site"
CONF_PREFIX = "prefix"
DEFAULT_PREFIX = "sunahead"
