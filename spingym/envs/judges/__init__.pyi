from ._donor import DonorJudge as DonorJudge
from ._judge import Judge as Judge
