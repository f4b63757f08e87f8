"""Run an ONNX network without torch, on one thread, with telemetry off."""

import os
from pathlib import Path
from typing import Any

from spingym.errors import InputError

# 1 GiB, several times the largest network that spingym trains.
MAX_WEIGHT_BYTES = 1 << 30


def open_network(path: str | os.PathLike[str], kind: str, version: int) -> Any:
    """Return an onnxruntime session of a file whose metadata has this `spingym_kind` and at most this version."""
    # onnxruntime reports to its vendor unless this is set before it is imported.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    file = Path(path)
    if not file.is_file():
        raise InputError(f"There are no weights at {file}. Give the .onnx file that `spingym train {kind}` wrote.")
    if file.stat().st_size > MAX_WEIGHT_BYTES:
        raise InputError(f"{file} is larger than the limit for weights, {MAX_WEIGHT_BYTES >> 20} MiB.")
    options = onnxruntime.SessionOptions()
    # Parallel work is spread over processes, and one thread gives the same sums on every machine.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    try:
        session = onnxruntime.InferenceSession(file.read_bytes(), options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise InputError(f"{file} is not an ONNX network. Give the file that `spingym train {kind}` wrote.") from error
    metadata = session.get_modelmeta().custom_metadata_map
    if metadata.get("spingym_kind") != kind:
        raise InputError(f"{file} holds no {kind} network. Give the file that `spingym train {kind}` wrote.")
    if metadata.get("spingym_version") not in map(str, range(1, version + 1)):
        raise InputError(f"{file} has format version {metadata.get('spingym_version')}. Upgrade spingym to read it.")
    return session
