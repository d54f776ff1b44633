"""From a notice in the log to a message at each of the operator's targets.

messages.py        what a notice holds, the message that tells of one or of many, and cutting it
target.py          what every kind of target has
webhook.py         a plain webhook
apprise_target.py  a service that Apprise knows
opening.py         from the operator's URLs to targets
delivery.py        taking notices from the log, and trying again
"""

from entropyd.services.delivery.delivery import Delivery
from entropyd.services.delivery.messages import Notice, as_text
from entropyd.services.delivery.opening import open_targets

__all__ = ["Delivery", "Notice", "as_text", "open_targets"]
