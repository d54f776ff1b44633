"""How each on-call service is told which alert an end closes.

Apprise takes an alert's key and its action from the URL, so they are the same for every message.
They are public attributes of its plugins, which are set here for each one.
"""

from hashlib import sha256
from typing import Any, NamedTuple

from apprise.plugins.opsgenie import OPSGENIE_API_LOOKUP

from entropyd.services.delivery.messages import Message


class _Alerting(NamedTuple):
    key_attribute: str
    closing_action: str


# By the name of Apprise's class.
_CLOSABLE = {
    "NotifyFireHydrant": _Alerting("dedup", "resolve"),
    "NotifyGoAlert": _Alerting("dedup", "close"),
    "NotifyILert": _Alerting("dedup", "resolve"),
    "NotifyIncidentIO": _Alerting("dedup", "resolve"),
    "NotifyOpsgenie": _Alerting("alias", "close"),
    "NotifyOpsiMate": _Alerting("dedup", "resolve"),
    "NotifyPagerDuty": _Alerting("dedup", "resolve"),
    "NotifyPagerTree": _Alerting("thirdparty", "resolve"),
    "NotifySIGNL4": _Alerting("external_id", "resolve"),
    "NotifySplunk": _Alerting("entity_id", "recovery"),
    "NotifySquadcast": _Alerting("dedup", "resolve"),
}
_UNCLOSABLE = {"NotifyBetterStack", "NotifyJira", "NotifySpike", "NotifyXMatters"}


def is_closable(plugin: Any) -> bool:
    return type(plugin).__name__ in _CLOSABLE


def is_unclosable(plugin: Any) -> bool:
    """There an end would open a second alert, or do nothing."""
    is_a_log = getattr(plugin, "mode", None) == "logs"  # Better Stack's other use
    return type(plugin).__name__ in _UNCLOSABLE and not is_a_log


def attributes_for(plugin: Any, message: Message) -> dict[str, Any]:
    """A beginning keeps the action of the URL, such as Splunk's `critical`."""
    alerting = _CLOSABLE[type(plugin).__name__]
    attributes: dict[str, Any] = {alerting.key_attribute: _alert_key(message)}
    if message.is_end:
        attributes["action"] = alerting.closing_action
    if message.is_end and type(plugin).__name__ == "NotifySIGNL4":
        attributes["status"] = None  # A status in the URL would overrule the action.
    if is_opsgenie(plugin):
        # With a request for each responder, all but the first would be dropped as duplicates.
        attributes["batch_size"] = plugin.default_batch_size
    return attributes


def is_opsgenie(plugin: Any) -> bool:
    return type(plugin).__name__ == "NotifyOpsgenie"


def opsgenie_closing_url(plugin: Any, message: Message) -> str:
    """Apprise closes only an alert that the same process opened, and names it by the wrong id."""
    alerts = OPSGENIE_API_LOOKUP[plugin.region_name]
    return f"{alerts}/{_alert_key(message)}/close?identifierType=alias"


def _alert_key(message: Message) -> str:
    """Short and plain enough for every service, whatever a notice's key holds."""
    return "entropyd-" + sha256(message.key.encode()).hexdigest()[:24]
