"""Live entropy, with confidence intervals, for logs and traffic.

`entropyd.estimation` is the public library. Every other module is private to the service.
"""

__version__ = "1.2.0"
