from ._check import check as check
from ._draft import draft as draft
from ._report import DeviceReport as DeviceReport
