"""Follow orbits in rounds of doubling length, and try every verdict on those that are left after each."""

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.codes import Outcome
from ecokernels.cycles import approach_known_cycles, seek_own_cycles
from ecokernels.escape import settle_escaping
from ecokernels.irregular import Watch
from ecokernels.orbits import OPEN, Orbits
from ecokernels.rests import settle_at_rest
from ecokernels.system import Array

#: Steps in each round. The last bounds the work on an orbit that never settles.
BUDGETS = [64 * 2**k for k in range(14)]
# In the plane there is no chaos to wait out.
PLANAR_ROUNDS = 11
#: From this round on, an orbit that is left has had time to pass any ordinary transient.
PATIENT_ROUND = 6
# From this round on, an orbit that is far outside its box is asked whether it is leaving for good.
ESCAPE_ROUND = 3
# Under forcing later, as the first half of a slow beat looks like resonance at any distance.
FORCED_ESCAPE_ROUND = 8
# The longest period that is looked for, in steps, while an orbit is being watched for chaos.
LONGEST_WATCHED_TURN = 8192
# How near a return must be, round by round. Loose finds a cycle early; tight passes over the near misses of a
# period-doubled one. Once orbits are watched, the tight rounds also exclude each orbit's own nearest miss.
CLOSENESS = (0.3, 0.3, 0.3, 0.05, 0.3, 0.01, 0.1, 0.002, 0.03, 0.0005, 0.1, 0.005, 0.3, 0.001)
# In the plane there are no near misses.
PLANAR_CLOSENESS = 0.5


class Settling:
    def __init__(self, orbits: Orbits) -> None:
        self.orbits, self.watch = orbits, Watch(orbits)
        #: The round that each orbit is due for.
        self.round = np.zeros(len(orbits.point), int)

    def _round(self, index: Array, number: int) -> None:
        orbits, system, budget = self.orbits, self.orbits.system, BUDGETS[number]
        patient = number >= PATIENT_ROUND
        watched = patient and (system.size > 2 or system.are("angle", "phase").sum() == 2)
        if patient:  # by now no accuracy could keep an orbit to the course of its start
            orbits.tolerance[index] = tol.TRAVEL
        if watched:
            self.watch(index, budget)
            budget = min(budget, LONGEST_WATCHED_TURN)
        approach_known_cycles(orbits, index, budget)
        orbits.closeness[index] = PLANAR_CLOSENESS if system.planar else CLOSENESS[number]
        if watched and number % 2:
            orbits.closeness[index] = np.minimum(CLOSENESS[number], orbits.nearer[index])
        seek_own_cycles(orbits, orbits.open(index), budget)
        settle_at_rest(orbits, index, patient=patient)
        if number >= (FORCED_ESCAPE_ROUND if system.forced else ESCAPE_ROUND):
            settle_escaping(orbits, orbits.open(index), budget)

    def run(self, index: Array, rounds: int) -> None:
        """Take the orbits through those of the first `rounds` that they have not had."""
        index = self.orbits.open(index)
        self.orbits.adopt_method(index[self.round[index] == 0])
        for number in range(rounds):
            index = self.orbits.open(index)
            if len(due := index[self.round[index] == number]):
                self._round(due, number)
                self.round[due] += 1

    def lead(self, outriders: Array) -> None:
        """Where no rest state is stable, an outrider's exact course is of no interest: only the cycle is."""
        orbits = self.orbits
        loose = outriders[orbits.batch.catalogue.counts()[orbits.point[outriders]] == 0]
        orbits.tolerance[loose] = tol.OUTRIDING
        self.run(outriders, 1)
        orbits.tolerance[loose] = tol.TRAVEL
        self.run(outriders, PATIENT_ROUND)

    def restart(self, index: Array, x: Array) -> None:
        self.orbits.x[:, index], self.orbits.outcome[index] = x, OPEN
        orbits = self.orbits
        for state in (orbits.h, orbits.resting, orbits.faded, orbits.heading, orbits.stalls, self.round):
            state[..., index] = 0

    def finish(self, index: Array) -> None:
        """Take the orbits to the end, and say why those that are left have no verdict."""
        while True:
            self.run(index, PLANAR_ROUNDS if self.orbits.system.planar else len(BUDGETS))
            if not self.watch.release():
                break
        left = self.orbits.open(index)
        transient = self.watch.chaotic[left] & (self.watch.growth[left] > tol.LEAST_GROWTH)
        self.orbits.outcome[left] = np.where(transient, Outcome.TRANSIENT, Outcome.UNDECIDED)
