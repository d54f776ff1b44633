"""From a notice in the log to a message at each of the operator's targets.

messages.py  what a notice holds, and the message that tells of one or of many
delivery.py  sending those to the targets
"""

from entropyd.services.delivery.delivery import Delivery, Target
from entropyd.services.delivery.messages import Notice, as_text

__all__ = ["Delivery", "Notice", "Target", "as_text"]
