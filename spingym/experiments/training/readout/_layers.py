"""The layers of the readout network, in torch."""

from typing import Any

from spingym.errors import UnknownNameError
from spingym.learned.readout.network import CHANNELS, SAMPLES, SHIPPED

# The kernel sizes and depths of the four convolutions. `paper` is Struck et al. (2021); `compact` needs a tenth of
# its arithmetic, and so sees ten times the shots in the same training time.
SIZES = {
    "compact": ((9, 9, 9, 7), (16, 16, 16, 16)),
    "paper": ((101, 51, 25, 10), (32, 16, 16, 8)),
}
# The width of the max-pooling after each convolution.
_POOL = 3
# The widths of the dense layers. The last has one output for each spin.
_DENSE = (64, 32, 2)


def build_network(size: str, channels: int = CHANNELS) -> Any:
    """Return four convolutions with max pooling between them, and three dense layers that score down and up."""
    from torch import nn

    if size not in SIZES:
        raise UnknownNameError.among("size of the readout network", size, SIZES)
    layers: list[nn.Module] = []
    length = SAMPLES
    for kernel, depth in zip(*SIZES[size], strict=True):
        if layers:
            # Pooling before the ReLU gives the same values for a third of the work.
            layers += [nn.MaxPool2d((1, _POOL)), nn.ReLU()]
            length //= _POOL
        # Two-dimensional layers with one row take torch's fast paths, which the one-dimensional ones lack.
        layers.append(nn.Conv2d(channels, depth, (1, kernel), padding=(0, kernel // 2)))
        channels = depth
        length = length + 1 - kernel % 2
    layers.append(nn.Flatten())
    width = channels * length
    for neurons in _DENSE:
        layers += [nn.ReLU(), nn.Linear(width, neurons)]
        width = neurons
    return nn.Sequential(*layers)


def load_shipped(network: Any) -> None:
    """Give a compact network the shipped weights."""
    import onnx
    import torch

    tensors = onnx.load(SHIPPED).graph.initializer
    network.load_state_dict({tensor.name: torch.tensor(onnx.numpy_helper.to_array(tensor)) for tensor in tensors})
