"""A Ray cluster of two nodes on loopback, with one CPU each, that contacts nothing outside."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

from spingym.experiments._engine._ray_settings import local_environment, local_options


@contextlib.contextmanager
def two_nodes():
    """Yield the cluster's `address`, the `environment` that a driver needs, and a function to `remove` a node."""
    with tempfile.TemporaryDirectory(dir="/tmp" if os.name == "posix" else None, ignore_cleanup_errors=True) as home:
        environment = local_environment(os.environ, Path(home)) | {"RAY_TMPDIR": home}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, Path(__file__).resolve()], cwd=home, env=environment, **pipes) as nodes:

            def answer():
                for line in nodes.stdout:
                    if line.startswith("answer "):
                        return line.split()[1]
                raise RuntimeError("The cluster has stopped. What it printed is above.")

            def remove():
                print(file=nodes.stdin, flush=True)
                answer()

            yield SimpleNamespace(address=answer(), environment=environment, remove=remove)


def serve():
    """Run the nodes until standard input ends. A line on it kills the second."""
    if not (Path.home() / "ray_bootstrap_config.yaml").exists() or os.environ.get("RAY_USAGE_STATS_ENABLED") != "0":
        raise SystemExit("Use two_nodes(), whose settings keep Ray on this machine.")
    from ray.cluster_utils import Cluster

    options = local_options(1, Path.home())
    del options["address"], options["_temp_dir"]
    cluster = Cluster()
    try:
        cluster.add_node(**options)
        second = cluster.add_node(**options)
        print("answer", cluster.address, flush=True)
        for _ in sys.stdin:
            cluster.remove_node(second, allow_graceful=False)
            print("answer removed", flush=True)
    finally:
        cluster.shutdown()


if __name__ == "__main__":
    serve()
