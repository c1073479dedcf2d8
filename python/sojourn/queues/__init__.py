"""Queues of fitted models: waiting times, loss rates and buffer sizes."""

from sojourn.queues.capacity import required_capacity
from sojourn.queues.queue import Queue

__all__ = ["Queue", "required_capacity"]
