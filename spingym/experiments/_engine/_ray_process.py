"""The main loop of the Ray process: hand jobs to one actor a worker, and hand them out again if an actor is lost."""

import contextlib
import logging
import pickle
import shutil
import sys
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import ray

from spingym.errors import InputError, SpingymError

from ._child import Gone, Inbox, send
from ._fingerprint import spingym_build
from ._messages import EXCHANGE_SECONDS, Job, Parcel, Record, Reply, Trained
from ._ray_backend import RayOrder
from ._tally import Tally
from ._worker import Worker

# An episode that is in play this often when a whole actor is lost is the likely cause, as by using up the memory.
_MOST_LOSSES = 3
_CLOSING_SECONDS = 5
# Workers start well within this (s), so a longer wait is for a cluster whose CPUs are taken or gone.
_PATIENCE_SECONDS = 30


class _RemoteWorker(Worker):
    def greet(self, version: str) -> Reply:
        """Say that there is room for a job, if this node would give the driver's results."""
        if (own := spingym_build()) != version:
            raise SpingymError(f"A node has spingym {own}, and the driver has {version}. Install one version on all.")
        return self.exchange({}, [])


@dataclass(eq=False)
class _Seat:
    """An actor, with the jobs that it holds in the order it plays them, and its `call` in progress."""

    actor: Any
    call: Any
    greeted: bool = False
    room: int = 0
    held: deque[Job] = field(default_factory=deque)
    parcels: set[int] = field(default_factory=set)


class _Crew:
    """A backend of Ray actors. A job is in the backlog or with one living actor, so it is reported exactly once."""

    def __init__(self, order: RayOrder) -> None:
        self._order = order
        self._actors = ray.remote(num_cpus=1, max_restarts=0, scheduling_strategy="SPREAD")(_RemoteWorker)
        self._parcels: dict[int, Parcel] = {}
        self._backlog: deque[Job] = deque()
        self._losses: Counter[Job] = Counter()
        self._failed_starts = 0
        self._last_staffed = time.monotonic()
        workers = order.workers or max(int(ray.cluster_resources().get("CPU", 1)), 1)
        self._seats = [self._new_seat() for _ in range(workers)]

    def _new_seat(self) -> _Seat:
        actor: Any = self._actors.remote(self._order.time_limit, self._order.site)
        # An actor for which the cluster has no CPU never answers this, and so is never given a job.
        return _Seat(actor, actor.greet.remote(spingym_build()))

    def exchange(self, parcels: Mapping[int, Parcel], jobs: Sequence[Job]) -> Reply:
        self._parcels.update(parcels)
        self._backlog.extend(jobs)
        self._hand_out([seat for seat in self._seats if seat.call is None])
        calls = {seat.call: seat for seat in self._seats if seat.call is not None}
        finished: list[tuple[Job, Record | Trained]] = []
        if calls and ray.wait(list(calls), timeout=2 * EXCHANGE_SECONDS)[0]:
            for call in ray.wait(list(calls), num_returns=len(calls), timeout=0)[0]:
                finished += self._collect(calls[call])
        self._mention_a_long_wait()
        room = sum(seat.room for seat in self._seats if seat.call is None)
        return Reply(finished, max(room - len(self._backlog), 0))

    def _mention_a_long_wait(self) -> None:
        if self._order.home or any(seat.greeted for seat in self._seats):
            self._last_staffed = time.monotonic()
        elif time.monotonic() - self._last_staffed > _PATIENCE_SECONDS:
            print("Waiting for a free CPU on the Ray cluster.", file=sys.stderr, flush=True)
            self._last_staffed = float("inf")

    def _hand_out(self, seats: Sequence[_Seat]) -> None:
        """Deal the backlog round like cards, so that a few jobs do not all go to one worker."""
        dealt: dict[_Seat, list[Job]] = {seat: [] for seat in seats}
        turns = deque(sorted(seats, key=lambda seat: len(seat.held)))
        while self._backlog and turns:
            seat = turns.popleft()
            # A training run is long, so it waits for an idle worker and never behind another job.
            if len(dealt[seat]) < seat.room and not (seat.held and self._parcels[self._backlog[0].parcel].trains):
                dealt[seat].append(self._backlog.popleft())
                seat.held.append(dealt[seat][-1])
                turns.append(seat)
        for seat, jobs in dealt.items():
            if seat.held:
                new = {job.parcel for job in jobs} - seat.parcels
                seat.parcels |= new
                seat.call = seat.actor.exchange.remote({number: self._parcels[number] for number in new}, jobs)

    def _collect(self, seat: _Seat) -> Sequence[tuple[Job, Record | Trained]]:
        try:
            reply: Reply = ray.get(seat.call)
        except ray.exceptions.RayTaskError as error:
            raise SpingymError(f"A Ray worker failed: {error.cause}") from None
        except ray.exceptions.RayError as error:
            return self._replace(seat, error)
        seat.call = None
        seat.room = reply.room
        seat.greeted = True
        self._failed_starts = 0
        for _ in reply.finished:
            seat.held.popleft()
        return reply.finished

    def _replace(self, seat: _Seat, error: Exception) -> Sequence[tuple[Job, Record]]:
        ray.kill(seat.actor)
        self._failed_starts += not seat.greeted
        if self._failed_starts >= _MOST_LOSSES * len(self._seats):
            raise SpingymError(f"Ray cannot start a worker. Is spingym installed on every node? {error}")
        self._seats[self._seats.index(seat)] = self._new_seat()
        given_up = []
        if seat.held:
            self._losses[seat.held[0]] += 1
            if self._losses[seat.held[0]] >= _MOST_LOSSES:
                job = seat.held.popleft()
                message = f"Ray lost the worker that played this episode {_MOST_LOSSES} times."
                given_up.append((job, Tally().failed(job.seed, "died", message, str(error))))
        self._backlog.extendleft(reversed(seat.held))
        return given_up

    def close(self) -> None:
        if closing := [seat.actor.close.remote() for seat in self._seats if seat.greeted]:
            ray.wait(closing, num_returns=len(closing), timeout=_CLOSING_SECONDS)


def serve(incoming: IO[bytes], outgoing: IO[bytes]) -> None:
    """Start or join Ray, and answer the driver until it has gone."""
    order: RayOrder = pickle.load(incoming)
    inbox = Inbox(incoming)
    with contextlib.suppress(Gone, BrokenPipeError):
        try:
            _connect(order)
            with contextlib.closing(_Crew(order)) as crew:
                while True:
                    send(outgoing, crew.exchange(*inbox.receive()))
        except SpingymError as error:
            send(outgoing, error)
        finally:
            ray.shutdown(wait_for_processes=True)
            if order.home:
                shutil.rmtree(order.home, ignore_errors=True)


def _connect(order: RayOrder) -> None:
    try:
        ray.init(**order.options, logging_level=logging.ERROR)
    except Exception as error:
        if order.home:
            raise SpingymError(f"Ray cannot start: {error} With --workers 1 it is not needed.") from None
        raise InputError(f"Cannot join the Ray cluster at {order.options['address']}: {error}") from None
