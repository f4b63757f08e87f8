from ._fast import FastBalance as FastBalance
from ._fast import FastTuneUp as FastTuneUp
from ._published import PublishedBalance as PublishedBalance
from ._published import PublishedTuneUp as PublishedTuneUp
