"""Start a policy by imitation: it plays, a teacher says where it should have gone, and it learns that (DAgger)."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from spingym.envs import PointEnv, Remember
from spingym.envs.memory import Memory
from spingym.learned.policies import Policy
from spingym.scans import Floats

from ._exporting import actor_of, policy_of
from ._replaying import SavedStart
from ._teachers import Teacher, teacher_for

# Each round plays with the policy of the round before, so that it learns to mend its own mistakes.
ROUNDS = 6
# Each device is played about this often in all.
_VISITS = 8
# A good policy has finished within so many steps.
_USUAL_STEPS = 10
# After them an episode goes on with this chance at each step, or a lost policy would fill the lessons with one mistake.
_GOING_ON = 0.93
# Lessons in one update: few enough for many updates, and enough to keep a core busy.
_BATCH = 256
# Each fit passes over all lessons this often.
_EPOCHS = 12
# With few lessons, that would be too few updates to converge.
_FEWEST_UPDATES = 600
# The peak of Adam's one-cycle schedule.
_LEARNING_RATE = 2e-3
# Errors beyond this size cost ever less. Where two places are equally likely, the policy then goes to one of them and
# not between. The size shrinks from the first value to the second during each fit.
_ERROR_SIZES = (0.4, 0.05)


def imitate(
    model: Any, env: PointEnv, wrapped: Remember, seeds: Sequence[int], steps: int, rng: Generator
) -> Iterator[int]:
    """Fit the model's actor in rounds, and yield the number of steps played after each."""
    lessons: list[tuple[Floats, Floats]] = []
    known: list[tuple[SavedStart, Teacher]] = []
    episodes = 0
    for done in range(ROUNDS):
        policy = policy_of(model, wrapped) if done else None
        while len(lessons) < steps * (done + 1) / ROUNDS:
            # The first rounds meet most devices for the first time, so that the last ones are not learned by heart.
            if fresh := episodes >= len(known) * _VISITS * (done + 1) / ROUNDS:
                start = SavedStart(env, seeds[len(known)])
                known.append((start, teacher_for(env, start.observation, rng)))
            lessons += _play(*known[-1 if fresh else rng.integers(len(known))], policy, wrapped.memory, rng)
            episodes += 1
        _fit(actor_of(model), lessons, rng)
        yield len(lessons)


def _play(start: SavedStart, teacher: Teacher, policy: Policy | None, like: Memory, rng: Generator) -> Iterator[Any]:
    env, observation = start.start()
    memory = like.blank()
    wander = rng.uniform(0, 1)
    for step in itertools.count():
        vector = memory.vector(observation)
        wanted = memory.move(teacher(observation))
        yield vector, wanted
        move: Any = (wanted if policy is None else policy(vector)) * rng.lognormal(0, 0.15 * wander)
        if policy is None:
            # A teacher never errs, so the first lessons come from overshooting, falling short and going the wrong way.
            move = memory.move(
                observation["point"] + (memory.point(wanted) - observation["point"]) * rng.uniform(-1, 2.2)
            )
        if step == 0 and rng.random() < 0.3:
            move *= rng.uniform(-1, 1)
        observation, _, terminated, truncated, _ = env.step(
            memory.point(move + rng.normal(0, 0.02 * wander, len(move)))
        )
        if terminated or truncated or (step >= _USUAL_STEPS and rng.random() > _GOING_ON):
            return


def _fit(actor: Any, lessons: Sequence[tuple[Floats, Floats]], rng: Generator) -> None:
    import torch

    device = next(actor.parameters()).device
    vectors, moves = (
        torch.tensor(np.array(part), dtype=torch.float32, device=device) for part in zip(*lessons, strict=True)
    )
    updates = max(_EPOCHS * len(lessons) // _BATCH, _FEWEST_UPDATES)
    optimiser = torch.optim.AdamW(actor.parameters(), _LEARNING_RATE, weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, total_steps=updates, pct_start=0.1)
    for size in np.geomspace(*_ERROR_SIZES, updates):
        batch = torch.as_tensor(rng.integers(len(lessons), size=_BATCH))
        loss = size * torch.log1p(((actor(vectors[batch]) - moves[batch]) ** 2).sum(dim=1) / size**2).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
