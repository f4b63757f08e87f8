"""The adapter from a Gymnasium vector environment to Stable-Baselines3's `VecEnv`."""

from typing import TYPE_CHECKING

from gymnasium.vector import VectorEnv

from spingym.errors import InputError

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def to_stable_baselines(envs: VectorEnv) -> "VecEnv":
    """Return a Gymnasium vector environment as the `VecEnv` that Stable-Baselines3 trains on.

    Args:
        envs: any vector environment whose `reset` takes a `reset_mask`, as Gymnasium's own and the batched ones do.

    Returns:
        A `VecEnv`. Each finished episode's info has its `terminal_observation`, `verdict` and `is_success`, and its
        return and length as `episode`, so that Stable-Baselines3 logs them with no `VecMonitor`.

    Examples:
        >>> from spingym.vector import make_vec
        >>> to_stable_baselines(make_vec("DonorBalance", 8)).reset()["score"].shape
        (8, 1)
    """
    try:
        from ._vec_env import VectorAdapter
    except ImportError as error:
        raise InputError("This needs Stable-Baselines3. Run `pip install 'spingym[train]'`.") from error
    return VectorAdapter(envs)
