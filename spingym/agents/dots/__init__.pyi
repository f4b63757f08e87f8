from ._fast import DotRecipe as DotRecipe
from ._fast import FastChargeState as FastChargeState
from ._fast import FastDriftLock as FastDriftLock
from ._fast import FastVirtualGates as FastVirtualGates
