"""Hearing messages that a plain subscription would miss, or hand over too late."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy
from rclpy.subscription import Subscription

from cctmpc_ros.ros import qos

_REMEMBERED = 1000


def listen_every_way(
    node: Node,
    kind: type,
    topic: str,
    take: Callable[[Any, Mapping[str, Any]], None],
    depth: int,
    *,
    on_latched: Callable[[int], None] = lambda _: None,
    raw: bool = False,
) -> list[Subscription]:
    """Subscribe with each of `qos.EVERY_KIND`, and ``take`` each message once.

    ``on_latched`` gets the time of sending of each message that a later subscriber may hear too.
    """
    seen: dict[int, None] = {}

    def on_message(message: Any, info: Mapping[str, Any]) -> None:
        if (sent := info["source_timestamp"]) and sent in seen:
            return
        seen[sent] = None
        if len(seen) > _REMEMBERED:
            del seen[next(iter(seen))]
        take(message, info)

    def on_kept(message: Any, info: Mapping[str, Any]) -> None:
        on_latched(info["source_timestamp"])
        on_message(message, info)

    found = []
    for profile in map(copy, qos.EVERY_KIND):
        profile.depth = depth
        callback = on_kept if profile.durability == DurabilityPolicy.TRANSIENT_LOCAL else on_message
        # One of them always matches, so rclpy's warning about the others would mislead.
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        found.append(
            node.create_subscription(kind, topic, callback, profile, event_callbacks=quiet, raw=raw)
        )
    return found


def take_waiting(subscription: Subscription) -> Any | None:
    """Return the oldest message that has come and is unread, in place of its callback; or None."""
    taken = take_with_info(subscription)
    return taken[0] if taken else None


def take_with_info(subscription: Subscription) -> tuple[Any, Mapping[str, Any]] | None:
    """Return what `take_waiting` does, with its times of sending and of arrival."""
    with subscription.handle:
        return subscription.handle.take_message(subscription.msg_type, subscription.raw)
