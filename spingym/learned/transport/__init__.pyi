from .encoder import PIXELS as PIXELS
from .encoder import Embedding as Embedding
from .encoder import Encoder as Encoder
from .targets import WORST_SCORE as WORST_SCORE
from .targets import Targets as Targets
