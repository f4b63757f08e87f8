from ._episode import Episode as Episode
from ._episode import play as play
from ._pairing import pair as pair
