from ._encoder import PIXELS as PIXELS
from ._encoder import Embedding as Embedding
from ._encoder import Encoder as Encoder
from ._targets import WORST_SCORE as WORST_SCORE
from ._targets import Targets as Targets
