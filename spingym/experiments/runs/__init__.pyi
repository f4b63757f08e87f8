from ._reading import RecordedRun as RecordedRun
from ._reading import read_run as read_run
from ._reading import write_report as write_report
from ._result import TuneResult as TuneResult
from ._stopping import RunStopped as RunStopped
from ._tune import tune as tune
