"""Worker processes and Ray: faults, identical results, and what Ray contacts."""

import ipaddress
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import spingym

AGENTS = ["random", "toys:Careless", "toys:Faulty", *(f"toys:Faulty:fault={f},above=0.5" for f in ("hang", "die"))]
BENCHMARK = f'envs = ["toys:Valley"]\nagents = {AGENTS}\nseeds = "0:8"\ntime_limit = 3'
# Switches on the only interface of a new network namespace, as `ip link set lo up` would, and runs a command.
LOOPBACK_UP = """
import fcntl, os, socket, struct, sys
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 1))
os.execvp(sys.argv[1], sys.argv[1:])
"""


def watching(log):
    """Return a prefix that logs a command's network calls where none can leave the machine, or [] if there is none."""
    calls = "trace=connect,bind,sendto,sendmmsg"
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-s", "0", "-e", calls, "-e", "signal=none", "-o", str(log)]
    for unshare in (["unshare", "--net"], ["unshare", "--net", "--map-root-user"]) if shutil.which("unshare") else ():
        prefix = [*unshare, sys.executable, "-c", LOOPBACK_UP, *strace]
        if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
    return []


def outside(log):
    """Return the calls that name an address off loopback, or a name server on it."""

    def local(text):
        address = ipaddress.ip_address(text)
        return (getattr(address, "ipv4_mapped", None) or address).is_loopback

    addresses = re.compile(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"')
    return [line for line in log.splitlines() if "htons(53)" in line or not all(map(local, addresses.findall(line)))]


@pytest.fixture(scope="module")
def on_ray(tmp_path_factory, command):
    """The folder of a benchmark with two workers, and its finished process."""
    folder = tmp_path_factory.mktemp("ray")
    shutil.copy(Path(__file__).with_name("toys.py"), folder)
    (folder / "bench.toml").write_text(BENCHMARK)
    (folder / "home").mkdir()
    # A user's own Ray settings must not reach the Ray that spingym starts.
    environment = os.environ | {"HOME": str(folder / "home"), "RAY_ADDRESS": "127.0.0.1:1"}
    arguments = [*watching(folder / "calls"), *command, "bench", "bench.toml", "--workers=2", "--out=out", "--json"]
    done = subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return folder, done


def test_ray_contacts_nothing_outside(on_ray):
    folder, done = on_ray
    assert not (folder / "home" / ".ray").exists()
    assert "token" not in done.stderr
    if not (folder / "calls").exists() or not (log := (folder / "calls").read_text()):
        pytest.skip("watching Ray's network calls needs Linux with strace, and leave to make a network namespace")
    assert len(re.findall(r"connect\(.*127\.0\.0\.1", log)) > 5
    assert outside(log) == []


def test_the_watch_would_notice():
    lines = [
        'connect(5, {sa_family=AF_INET, sin_port=htons(80), sin_addr=inet_addr("192.0.2.1")}, 16)',
        'connect(5, {sa_family=AF_INET, sin_port=htons(53), sin_addr=inet_addr("127.0.0.53")}, 16)',
        'bind(5, {sa_family=AF_INET6, sin6_port=htons(0), inet_pton(AF_INET6, "::", &sin6_addr)}, 28)',
        'connect(5, {sa_family=AF_INET6, inet_pton(AF_INET6, "::ffff:127.0.0.1", &sin6_addr)}, 28)',
    ]
    assert outside("\n".join(lines)) == lines[:3]


def test_an_agent_that_raises_hangs_or_dies_costs_its_own_episodes(on_ray):
    rows = {row["agent"]: row for row in json.loads(on_ray[1].stdout)}
    assert [rows[agent]["episodes"] for agent in AGENTS] == [8] * 5
    assert [rows[agent]["errors"] for agent in AGENTS[:2]] == [0, 0]
    for agent, message in zip(AGENTS[2:], ("out of luck", "time limit of 3 s", "exit code 7"), strict=True):
        assert 0 < rows[agent]["errors"] == 8 - 8 * rows[agent]["success_rate"] < 8
        assert message in next(iter(rows[agent]["error_messages"]))
        # The point before the fault is charged too.
        assert rows[agent]["lab_seconds_per_success"] > 3.1


def test_results_are_identical_on_ray_with_one_worker_and_in_process(on_ray, episodes):
    Path("bench.toml").write_text(BENCHMARK)
    expected = episodes(on_ray[0] / "out")
    assert episodes(spingym.bench("bench.toml", workers=1, out="one").folder) == expected
    here = spingym.bench("bench.toml", agents=AGENTS[:3], workers=1, time_limit=0, out="here")
    assert episodes(here.folder) == [line for line in expected if line["agent"] in AGENTS[:3]]


def test_a_killed_worker_and_a_killed_driver_lose_and_repeat_nothing(command, episodes):
    def wait_for(count):
        deadline, file = time.monotonic() + 300, Path("out/episodes.jsonl")
        while not file.exists() or file.read_bytes().count(b"\n") < count:
            assert driver.poll() is None and time.monotonic() < deadline
            time.sleep(0.01)

    arguments = ["bench", "--env=toys:Valley", "--agent=toys:Slow", "--seeds=0:60", "--workers=1", "--out=out"]
    with subprocess.Popen([*command, *arguments], env=os.environ | {"TOY_PIDS": "pids"}) as driver:
        try:
            wait_for(3)
            os.kill(int(Path("pids").read_text().split()[0]), getattr(signal, "SIGKILL", signal.SIGTERM))
            wait_for(30)
        finally:
            driver.kill()
    assert len(set(Path("pids").read_text().split())) == 2
    assert Path("out/episodes.jsonl").read_bytes().count(b"\n") < 60
    settings = {"envs": "toys:Valley", "seeds": "0:60", "workers": 1, "time_limit": 0}
    resumed = spingym.bench(agents="toys:Slow", out="out", **settings)
    undisturbed = spingym.bench(agents={"toys:Slow": "toys:Walker"}, out="calm", **settings)
    assert episodes(resumed.folder) == episodes(undisturbed.folder)
