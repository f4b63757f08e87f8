"""Write a torch network as an ONNX file that says what it is."""

import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


def export_network(
    network: Any,
    example: Any,
    path: Path,
    *,
    kind: str,
    version: int,
    outputs: Sequence[str],
    free_axes: Sequence[int] = (0,),
    metadata: Mapping[str, str] | None = None,
) -> None:
    """Export a network of one input, called `input`, whose `free_axes` may have any length."""
    import onnx
    import torch

    buffer: Any = io.BytesIO()
    axes = {"input": {axis: f"axis{axis}" for axis in free_axes}}
    # The tracing exporter is deprecated, but it needs no further package.
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network.eval(),
            (example,),
            buffer,
            input_names=["input"],
            output_names=list(outputs),
            dynamic_axes=axes,
            dynamo=False,
        )
    write_model(onnx.load_from_string(buffer.getvalue()), path, kind, version, metadata)


def write_model(model: Any, path: Path, kind: str, version: int, metadata: Mapping[str, str] | None = None) -> None:
    """Write an ONNX model with the kind and the version that its reader checks."""
    import onnx

    onnx.helper.set_model_props(model, {**(metadata or {}), "spingym_kind": kind, "spingym_version": str(version)})
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(model.SerializeToString())
