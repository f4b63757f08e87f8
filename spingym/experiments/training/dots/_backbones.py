"""The two CNNs of TRACS: the paper's ResNet-18, and a small one that also keeps a fine map."""

from torch import Tensor, nn
from torch.nn import functional

from spingym.learned.dots.inputs import CHANNELS

# The channels of the finest feature map, from which both backbones place the points.
FINE_CHANNELS = 32


def _convolution(inputs: int, outputs: int, stride: int = 1, kernel: int = 3) -> nn.Sequential:
    # An even kernel at stride 2 keeps each output centred on the pixels that it stands for.
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, kernel, stride, (kernel - 1) // 2, bias=False), nn.BatchNorm2d(outputs)
    )


class _Residual(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int = 1) -> None:
        super().__init__()
        self.body = nn.Sequential(_convolution(inputs, outputs, stride), nn.ReLU(True), _convolution(outputs, outputs))
        self.skip = nn.Identity() if (inputs, stride) == (outputs, 1) else _convolution(inputs, outputs, stride, 1)

    def forward(self, features: Tensor) -> Tensor:
        return functional.relu(self.body(features) + self.skip(features))


class ResNet(nn.Module):
    """ResNet-18 with no pooling, from the signal alone to 16 x 16 pixels of 512 channels."""

    channels = 512

    def __init__(self) -> None:
        super().__init__()
        stages = ((64, 64, 1), (64, 128, 2), (128, 256, 2), (256, 512, 2))
        blocks = [block for a, b, stride in stages for block in (_Residual(a, b, stride), _Residual(b, b))]
        self.layers = nn.Sequential(_convolution(1, 64, kernel=7), nn.ReLU(True), *blocks)

    def forward(self, image: Tensor) -> tuple[Tensor, None]:
        """Return the coarse map."""
        return self.layers(image[:, -1:] / 2 + 0.5), None


class Pyramid(nn.Module):
    """A small CNN down to 8 x 8 pixels, and back up to 32 x 32."""

    channels = 64

    def __init__(self) -> None:
        super().__init__()
        fine = FINE_CHANNELS
        coarse = self.channels
        self.to_32 = nn.Sequential(
            _convolution(CHANNELS, 16, 2, 4), nn.ReLU(True), _convolution(16, fine, 2, 4), nn.ReLU(True)
        )
        self.at_32 = _Residual(fine, fine)
        self.to_16 = nn.Sequential(_convolution(fine, coarse, 2, 2), nn.ReLU(True), _Residual(coarse, coarse))
        self.to_8 = nn.Sequential(_convolution(coarse, coarse, 2, 2), nn.ReLU(True), _Residual(coarse, coarse))
        self.up_16 = nn.Sequential(_convolution(coarse, fine), nn.ReLU(True))
        self.up_32 = nn.Sequential(_convolution(fine, fine), nn.ReLU(True))

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """Return the coarse map and the fine one."""
        fine = self.at_32(self.to_32(image))
        middle = self.to_16(fine)
        coarse = self.to_8(middle)
        middle = self.up_16(middle + functional.interpolate(coarse, scale_factor=2.0))
        return coarse, self.up_32(fine + functional.interpolate(middle, scale_factor=2.0))
