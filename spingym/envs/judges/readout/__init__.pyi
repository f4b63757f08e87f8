from ._judge import ReadoutJudge as ReadoutJudge
