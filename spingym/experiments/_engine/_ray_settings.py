"""The settings that keep Ray from contacting anything but this machine, or the cluster that the user named.

With its defaults Ray asks cloud metadata services where it runs, reports usage, and listens on the network. Some of
the switches are details of the supported releases, so a test watches the system calls of a whole benchmark.
"""

import ipaddress
import re
import secrets
import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from spingym.errors import InputError

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Some heads post that reporting is off. Port 9 is the discard service.
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    # Any call that finds no session would start one, with the defaults.
    "RAY_ENABLE_AUTO_CONNECT": "0",
    # Ray would retry for ever an episode that uses up a node's memory.
    "RAY_task_oom_retries": "2",
}
# On every platform, and read on import: use 127.0.0.1, and do not find the LAN address by way of a public DNS server.
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# Records are small, so the least that Ray accepts will do.
_OBJECT_STORE_BYTES = 80 * 2**20
_WORKERS = {
    # Workers that Ray starts in advance lack our runtime environment, and so never play.
    "RAY_enable_worker_prestart": "0",
    # Ray would hide the GPUs from a trainer.
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    # Ray would let every other program go first, so that on a busy machine two workers are slower than one.
    "RAY_worker_niceness": "0",
    # Nobody reads these reports, which take the workers' CPU time.
    "RAY_enable_metrics_collection": "0",
    "RAY_event_stats": "0",
    "RAY_task_events_report_interval_ms": "0",
}
# A cluster that is up answers well within this (s).
_CONNECT_SECONDS = 10


def local_environment(user: Mapping[str, str], home: Path) -> dict[str, str]:
    """Prepare a private home folder, and return the environment in which to start Ray on this machine."""
    # Ray asks the metadata services whenever this file is missing from the home folder. There is no other switch.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n", encoding="utf-8")
    # Other users of this machine cannot join without the token. Ray would make one itself, and print that it did.
    token = home / "auth_token"
    token.touch(mode=0o600)
    token.write_text(secrets.token_hex(32), encoding="utf-8")
    private = {"HOME": str(home), "USERPROFILE": str(home), "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": str(token)}
    withheld = users_variables(user)
    kept = {name: value for name, value in user.items() if not (name.upper().startswith("RAY_") or name in withheld)}
    return kept | _ALWAYS | _LOOPBACK | _WORKERS | private


def users_variables(user: Mapping[str, str]) -> dict[str, str]:
    """Return the home folder and the proxies, which our Ray must not see but the user's agents may need."""
    return {name: value for name, value in user.items() if re.fullmatch("HOME|USERPROFILE|.*_PROXY", name.upper())}


def local_options(workers: int, home: Path) -> dict[str, Any]:
    """Return the arguments of `ray.init` for this machine."""
    return {
        # Without this, Ray joins any cluster that it finds.
        "address": "local",
        "num_cpus": workers,
        "num_gpus": 0,
        # Detecting a TPU leads to a metadata request.
        "resources": {"TPU": 0},
        "include_dashboard": False,
        "object_store_memory": _OBJECT_STORE_BYTES,
        "_temp_dir": str(home),
    }


def cluster_environment(user: Mapping[str, str], address: str) -> dict[str, str]:
    """Return the environment in which to join a cluster. The home folder stays, since it holds the cluster's token."""
    host = _host_and_port(address)[0] if address != "auto" else ""
    try:
        on_loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        on_loopback = host == "localhost"
    return (_LOOPBACK if on_loopback else {}) | dict(user) | _ALWAYS


def check_address(address: str) -> None:
    """Refuse an address at which nothing listens, which Ray would go on trying for minutes."""
    if address == "auto":
        return
    try:
        socket.create_connection(_host_and_port(address), _CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"No Ray cluster answers at {address}: {error}. Check the address, or leave it out to use this machine."
        ) from None


def _host_and_port(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.hostname and parts.port and parts.scheme in ("", "ray"):
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"Cannot read the Ray address {address!r}. Write HOST:PORT, ray://HOST:PORT or auto.")
