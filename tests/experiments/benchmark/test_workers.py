"""Worker processes and Ray: faults, identical results, and what Ray contacts."""

import io
import ipaddress
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import pytest

import spingym
from spingym.agents.registry import REGISTERED_RECIPES, register_recipe
from spingym.devices.simulators import Imperfection
from spingym.experiments._benchmark._settings import usable_cpus
from spingym.experiments._engine import _watchdog
from spingym.experiments._engine._ray_settings import local_environment
from spingym.experiments._engine._shipping import own_sources

AGENTS = ["random", "toys:Careless", "toys:Faulty", *(f"toys:Faulty:fault={f},above=0.5" for f in ("hang", "die"))]
BENCHMARK = f'envs = ["toys:Valley"]\nagents = {AGENTS}\nseeds = "0:8"\ntime_limit = 3'
# Switches on the only interface of a new network namespace, as `ip link set lo up` would, and runs a command.
LOOPBACK_UP = """
import fcntl, os, socket, struct, sys
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 1))
os.execvp(sys.argv[1], sys.argv[1:])
"""


def loopback_only():
    """Return a prefix that runs a command where no network call can leave the machine, or [] if there is none."""
    for unshare in (["unshare", "--net"], ["unshare", "--net", "--map-root-user"]) if shutil.which("unshare") else ():
        prefix = [*unshare, sys.executable, "-c", LOOPBACK_UP]
        if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
    return []


def watching(log):
    """Return a prefix that also logs the command's network calls, or [] if there is none."""
    calls = "trace=connect,bind,sendto,sendmmsg"
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-s", "0", "-e", calls, "-e", "signal=none", "-o", str(log)]
    prefix = loopback_only()
    works = prefix and subprocess.run([*prefix, *strace, "true"], capture_output=True).returncode == 0
    return [*prefix, *strace] if works else []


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


# A user's script that opens Ray itself, here with the settings that keep it on this machine.
IN_A_SESSION = """
import importlib, json, os, pathlib, sys
import ray, spingym, toys
from spingym.agents import register_recipe
from spingym.experiments._engine._ray_settings import local_options

ray.init(**local_options(1, pathlib.Path.home()))
job = ray.get_runtime_context().get_job_id()

class Telling(toys.Walker):
    def reset(self, *arguments):
        assert ray.is_initialized() and ray.get_runtime_context().get_job_id() == job
        super().reset(*arguments)

register_recipe(toys.Valley, "telling", Telling)
figures = []
for gain in (1, 0):
    pathlib.Path("mine.py").write_text(f"import toys\\nclass Mine(toys.Walker):\\n  def __init__(s): s.gain = {gain}")
    sys.modules.pop("mine", None)
    rows = spingym.bench(envs=toys.Valley, agents=["staged", "mine:Mine"], seeds=6, out="edited").rows
    figures.append([row.success_rate for row in rows])
figures.append(spingym.sweep(env=toys.Valley, agent=Telling, settings={"gain": [0.2, 1]}, seeds="50:54").settings)
figures.append(ray.get(ray.remote(lambda: "still open").remote()))
pathlib.Path("figures.json").write_text(json.dumps(figures))

def complaint(function, **options):
    try:
        ray.get(ray.remote(max_retries=0, **options)(function).remote())
    except Exception as error:
        return str(error)

os.mkdir("package")
sys.modules["unshipped"] = module = type(sys)("unshipped")
ray.cloudpickle.register_pickle_by_value(module)
complaints = {
    "time limit": complaint(lambda: 0, timeout=1),
    "exit code": complaint(lambda: os._exit(77)),
    "py_modules": complaint(lambda: 0, runtime_env={"py_modules": ["package"]}),
    "working_dir": complaint(lambda: 0, runtime_env={"working_dir": "package"}),
    "by value": complaint(lambda: module and importlib.import_module("unshipped")),
}
pathlib.Path("complaints.json").write_text(json.dumps(complaints))
ray.shutdown()
"""


@pytest.fixture(scope="module")
def in_a_session(tmp_path_factory):
    """The folder in which that script has run."""
    folder = tmp_path_factory.mktemp("session")
    shutil.copy(Path(__file__).with_name("toys.py"), folder)
    with tempfile.TemporaryDirectory(dir="/tmp" if os.name == "posix" else None, ignore_cleanup_errors=True) as home:
        environment = local_environment(os.environ, Path(home))
        subprocess.run([sys.executable, "-B", "-c", IN_A_SESSION], cwd=folder, env=environment, check=True, timeout=600)
    return folder


def test_a_session_that_the_user_has_open_is_used_and_left_open(in_a_session):
    assert json.loads((in_a_session / "figures.json").read_text()) == [[1, 1], [1, 0], {"gain": 1}, "still open"]


@pytest.mark.parametrize(
    ("need", "complaint"),
    [
        ("time limit", "Invalid option keyword timeout"),
        ("exit code", r"^\D*worker died unexpectedly\D*$"),
        ("py_modules", "not a valid URI"),
        ("working_dir", "not a valid URI"),
        ("by value", "No module named 'unshipped'"),
    ],
)
def test_ray_still_lacks_what_the_engine_does_itself(in_a_session, need, complaint):
    """Once Ray meets one of these needs, the engine's own code for it can go."""
    assert re.search(complaint, json.loads((in_a_session / "complaints.json").read_text())[need])


def test_a_scripts_own_recipe_and_imperfection_reach_a_worker(toys, episodes):
    class Shifted(Imperfection):
        largest = 0.25

        def apply(self, simulator, rng):
            simulator.target = self.size

    class Mine(toys.Valley):
        pass

    class Recipe(toys.Walker):
        pass

    Path("flaws.py").write_text(
        "from spingym.devices.simulators import Imperfection\nclass Stuck(Imperfection):\n"
        "    def apply(self, simulator, rng): simulator.target = self.size"
    )
    envs = [{"name": Mine, "imperfections": Shifted}, {"name": Mine, "imperfections": "flaws:Stuck@0.5"}]
    with mock.patch.dict(REGISTERED_RECIPES):
        register_recipe(Mine, "mine", Recipe)
        spingym.bench(envs=envs, agents="staged", seeds=1, workers=1, out="out")
        assert [line["controls"]["gate"] for line in episodes("out")] == pytest.approx([0.25, 0.5])
        here = {"agents": "staged", "seeds": 1, "workers": 1, "time_limit": 0, "out": "out"}
        register_recipe(Mine, "mine", toys.Gambler)
        assert spingym.bench(envs=envs[0], **here).rows[0].false_claim_rate == 1
        Path("flaws.py").write_text(Path("flaws.py").read_text() + " / 2")
        with pytest.raises(spingym.errors.InputError, match="other options, code"):
            spingym.bench(envs=envs[1], **here)
    del sys.modules["flaws"]


def test_a_containers_quota_limits_the_workers(monkeypatch):
    quota, exists, opened = "/sys/fs/cgroup/cpu.max", os.path.exists, open
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    monkeypatch.setattr(
        "builtins.open", lambda path, *a, **k: io.StringIO("100000 100000") if path == quota else opened(path, *a, **k)
    )
    assert usable_cpus() == 1


def test_a_package_that_a_cluster_puts_on_the_path_is_not_shipped(monkeypatch):
    Path("modules/site-packages").mkdir(parents=True)
    Path("modules/site-packages/provided.py").touch()
    Path("own.py").write_text("import provided")
    monkeypatch.syspath_prepend(Path("modules/site-packages").absolute())
    assert [source.name for source in own_sources(["own"])] == ["own"]


def test_an_episode_that_takes_rays_worker_with_it_is_singled_out(monkeypatch):
    """As when it uses up a node's memory. Here a stand-in for Ray loses every task that holds seed 5."""
    from spingym.experiments._engine import _ray

    def get(jobs):
        if (0, 5) in jobs:
            raise _ray.ray.exceptions.WorkerCrashedError
        # A task may run out of time before its last jobs.
        return [f"record {seed}" for _, seed in jobs[:3]]

    stand_in = mock.Mock(exceptions=_ray.ray.exceptions, get=get, wait=lambda tasks, **_: (tasks, []))
    stand_in.remote.return_value.return_value.remote = lambda jobs, *_, **__: tuple(jobs)
    monkeypatch.setattr(_ray, "ray", stand_in)
    finished = [pair for pairs in _ray.RayTasks(2, None, {}).run([], [(0, s) for s in range(40)]) for pair in pairs]
    results = {seed: result for (_, seed), result in finished}
    assert len(finished) == 40
    assert results.pop(5).failure == "died"
    assert results == {seed: f"record {seed}" for seed in range(40) if seed != 5}


def test_one_timer_serves_many_short_episodes_and_never_ends_one_early(monkeypatch):
    clock, ends = [0.0], []
    timers = mock.Mock(dump_traceback_later=lambda seconds, **_: ends.append(clock[0] + seconds))
    monkeypatch.setattr(_watchdog, "faulthandler", timers)
    monkeypatch.setattr(_watchdog, "time", mock.Mock(perf_counter=lambda: clock[0]))
    with _watchdog.Watchdog(io.BytesIO()) as watchdog:
        for limit in [300] * 1000 + [5, 300]:
            watchdog.allow(limit)
            assert limit <= ends[-1] - clock[0] <= 1.0101 * limit
            clock[0] += 0.01
    assert len(ends) < 10
    timers.cancel_dump_traceback_later.assert_called_once()
