from ._agent import check_agent as check_agent
from ._promises import ContractError as ContractError
from ._simulator import check_simulator as check_simulator
from ._task import check_task as check_task
