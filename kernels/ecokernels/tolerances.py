"""Every threshold of the classifier.

All are free of units: lengths are in the coordinates of `System`, and rates are relative to the model's own.
"""

# Stepping

#: Error of a step that only carries an orbit towards its attractor. No verdict rests on such steps alone.
TRAVEL = 1e-6
#: Beyond the plane, basins can be finely interwoven. A start with several fates to choose from steps so.
#: So does an orbit that confirms chaos, which the error of `TRAVEL` can sustain in a narrow periodic window.
CAREFUL = 1e-8
#: A creeping orbit's error is also within this share of its move, or else within the second number. An error
#: that is small beside the box could still carry it across a fold.
CREEP, FINEST = 1e-3, 1e-12
#: A leg pauses when a slowing orbit's steps get shorter than these: while it can still tell a fold from
#: rounding, and once it is on a saddle as nearly as the rounding of its way there allows.
STALLS = (1e-6, 1e-10)
#: An orbit pauses no more often. A cycle with slow stretches would do so in every turn.
MOST_STALLS = 4
#: Error of a step at a point that proves to have one attractor, and how many such steps a start is given: in
#: the plane, and beyond it, where the slowest mode is slower and there is no ray to cross.
SCREEN, SCREEN_STEPS = 1e-3, (256, 2048)
#: Once stability has dictated so many, and most of all, the start is screened anew with implicit steps.
SCREEN_STIFFNESS = 32
#: That is taken for granted where an equilibrium's fastest rate is so many times its slowest.
STIFF_RATIO = 100.0
#: The error for a large system, whose trap is smaller.
LARGE_SCREEN = 1e-4
#: Its stabilised steps are at most so many times the usual ones: a fifth short of where they turn unstable.
STABILISED_GAIN = 4.0
#: A seed that the screen leaves at a stiff point takes this round first. Its implicit steps have this error,
#: as the screen's do.
LOOSE_ROUND, LOOSE = 2, 1e-4
#: The outrider starts this many times as far along the ray as the farthest crossing: room for that one's
#: error.
OUTRIDER = 1.05
#: Error of its first steps, where they can only lead to a cycle.
OUTRIDING = 3e-5
#: Error of a step round a cycle that is being measured, relative to the cycle's size.
MEASURE = 1e-8
#: Below this logarithm, rounding forces a step's error to grow in proportion.
RELAXED_DEPTH = 1e9
#: A leg pauses when a second population sinks below this, so that their ratio is judged while it has its
#: digits.
SUNK = -1e3
#: And again here, where it has three left. Two that fade at exactly one rate settle in their ratio only now.
DEEPEST_RATIO = -1e13
#: A density enters sums and functions with no lower logarithm: nothing notices, and its cube can be divided
#: by.
FLOOR = -100.0
#: The first step moves an orbit by this much; the controller takes over from there.
FIRST_MOVE = 0.1
#: No angle turns by more radians in a step, so a section cannot be jumped.
LARGEST_TURN = 1.0
#: A phase this near a landmark of the forcing is on it, but for rounding.
ON_LANDMARK = 1e-9
#: Keeps time finite where the field is constant and steps grow without limit.
LONGEST_STEP = 1e100
#: A leg fails once it has this many steps with a rate that is not finite, beyond a quarter of all its steps.
FAILED_STEPS = 64
#: A state beyond this many boxes has diverged: room for a box that is wrong by a factor of a million.
DIVERGED = 1e15
DIVERGED_LOG = 34.5
#: An orbit goes to the implicit method when stability dictates this share of its steps, and back again when
#: an implicit step replaces fewer than this many explicit ones. Judged over enough steps to repay the dearer
#: method.
STIFF_SHARE, IMPLICIT_GAIN, STIFF_AFTER = 0.7, 2.0, 400

# Jumps

#: A population that a jump takes to zero, or below, is put under this logarithm. No other falls so far.
EMPTY = -1e9
#: Under the first logarithm a jump lowers one by no more than the second: one that doubles would overflow.
#: It is well under `HETEROCLINIC_DEPTH`, so an orbit that comes back from there gets no label.
DEEPEST_JUMP, DEEP_FALL = -1e6, 100.0
#: An emptied population that has an inflow keeps this logarithm of its density: less than a step's error.
REMNANT = -25.0
#: A map's angle goes forward by up to half a turn and this much. A symmetric 2-cycle takes exactly half.
FORWARD = 0.0123
#: A pulse at the time 0 comes at this phase: after the starts, and after a pulse that ends the period.
FIRST_PHASE = 1e-7
#: A jump can fold two loops of a doubled cycle onto one another, but for a hair. So a cycle with pulses must
#: also close to this share of its size, and one of a map, which makes no errors, to the second number.
PULSED_CLOSURE, MAP_CLOSURE = 1e-7, 1e-10
#: For the same reason, an orbit of a map must come this many times nearer to a known cycle.
MAP_NEARNESS = 100.0
#: A deep population is recovering if it has risen over a leg of so many steps. A few say little.
RECOVERY_STEPS = 1024

# Sections

#: Nearer than this to a section is on it, but for rounding.
ON_SECTION = 1e-11
#: The share of a step that may be left to a straight line on landing; its square is then within `MEASURE`.
LANDING = 1e-3

# Rest states

#: A Newton step this small leaves the root exact to rounding.
ROOT = 1e-9
#: The error of a rate, beside the largest of its terms.
ROUNDING = 4e-15
#: Enough for Newton from afar, and for a look ahead to lengthen its step by 1e14.
ROOT_ITERATIONS = 24
#: This many steps shorter than the second number, each about half the last, lead to a multiple root: or to
#: roots as near as `SAME_ROOT`.
HALVINGS, MULTIPLE_ROOT = 8, 1e-3
#: A guess that still moves this far after half of those is given up.
WANDER = 0.5
#: A Newton step leaves at least a tenth of a density, and at most multiplies it by five.
LARGEST_FALL, LARGEST_RISE = 0.9, 4.0
#: A logarithm beyond this is heading for a face, which has its own search.
FARTHEST_ROOT = 30.0
#: Differences of logarithms keep eight digits down to here.
DEEPEST_COUPLED = 1e7
#: An implicit step or a look ahead is no longer than this, in units of the fastest rate, or rounding would
#: carry it along a line of equilibria.
LONGEST_LOOK = 1e11
#: Stands for the logarithm of zero; anything below `GONE` is as good.
ABSENT, GONE = -1e3, -200.0
#: A per-capita rate above this, at a vanishing density, is an inflow.
INFLOW = 1e20
#: A rate this small beside the fastest is zero, as far as float64 can tell after an eigenvalue problem.
NEUTRAL_RATE = 1e-12
#: A stalled orbit is at a multiple root if that is this near, and one Newton step leaves no more than the
#: second share of the Jacobian's determinant: a half at a fold. It is on a saddle within the third number.
NEAR_MULTIPLE, SINGULAR_SHARE, ON_SADDLE = 1e-4, 0.8, 1e-8
#: The logarithm of a ratio of lost populations is settled within this of its limit.
SETTLED_RATIO = 1e-3
#: Two roots this near are one. Distinct roots are this near only within 1e-10 of a fold.
SAME_ROOT = 1e-5
#: A root is at no fold if its leading rate is this many times the change in its Jacobian over that distance.
CLEAR_OF_FOLD = 100.0
#: An orbit is in a rest state's linear range when its Jacobian differs from that state's by this share of the
#: slowest rate, and it is no farther than `LINEAR_DISTANCE`.
LINEAR_SHARE, LINEAR_DISTANCE = 0.1, 1e-2
#: On a trap's surface the flow points inward at no less than this share of the linear rate. The margin covers
#: the directions and the radii between those that are sampled.
TRAP_MARGIN = 0.5
#: The first radius tried, as a share of the slowest rate over the fastest; the factor to the next; and the
#: last.
FIRST_TRAP, TRAP_GROWTH, LARGEST_TRAP = 0.02, 1.4, 0.7
#: A large system's factors, within `LINEAR_DISTANCE` and beyond. Its trap costs more than it saves.
LARGE_TRAP_GROWTH = (4.0, 2.0)
#: The density at which a lost population's effect on the others is differentiated.
TRACE = 1e-8

# Probes

#: A probe starts this far from its equilibrium, or at this share of the way to the next one if that is
#: nearer.
PROBE_OFFSET, PROBE_SHARE = 1e-2, 0.1
#: Logarithms at which a probe starts an invader, the other absent populations, and those of a singular face.
INVADER, BYSTANDER, SINGULAR_DEPTH = -4.0, -12.0, -25.0
#: Bounds the work at points with hundreds of equilibria; those with the fewest unstable directions go first.
MOST_PROBES = 32
#: A forced model gets as many, down to this many times the logarithmic range of its box below that.
PROBE_DEPTH = 2.0

# Cycles

#: A falling population under this logarithm no longer matters to the others within `CYCLE`, and may be lost.
FADED = -14.0
#: To test that, it is lowered by this much, and must still fall by `LEAST_FALL` in a period; in two periods
#: running by the same amount, to within the share `STEADY_FALL`.
PUSH, LEAST_FALL, STEADY_FALL = 40.0, 1e-6, 1e-3
#: Smaller orbits are measured as if they had this size; any finer and rounding would set the steps.
SMALLEST_CYCLE = 1e-4
#: An orbit that returns within this share of its excursion is worth a measured turn.
SHOOTING_RANGE = 0.1
#: A Newton step on the return map this small, relative to the cycle's size, ends the search.
CYCLE = 2e-5
#: Beyond the plane the multiplier must also have kept its value over the last step, unless it is below this:
#: an orbit in chaos all but never meets so flat a place and nearly closes too.
FLAT = 1e-3
#: The two loops of a doubled cycle can be told apart from this share of its size on.
DOUBLED = 4 * CYCLE
#: Newton's method takes over when its step is within this share of the cycle's size, and is trusted as long
#: as each step is at most `NEWTON_GAIN` times the last.
NEWTON_RANGE, NEWTON_GAIN = 0.02, 0.5
#: A multiplier this near 1 changes so little in a turn that many turns can be skipped at once, as far as this
#: share of the orbit's size or speed.
SLOW_MULTIPLIER, SKIP = 0.25, 0.4
#: A skip is taken back unless the next turn moves the orbit as predicted, within this share of the last.
SKIP_SURPRISE = 0.5
#: A multiplier whose logarithm is smaller cannot be told from 1 at the tolerance `MEASURE`.
NEUTRAL_MULTIPLIER = 1e-5
#: An orbit has reached a known cycle when it returns twice running within the first share of its size, as the
#: cycle's linearisation predicts to within `PREDICTED` of the contraction. Returns count from the second.
ON_CYCLE, NEAR_CYCLE, PREDICTED = 1e-3, 0.1, 0.3
#: Past this multiplier that would take too many turns, and so many predicted returns in a row will do.
SLOW_CAPTURE, STREAK = 0.5, 3
#: Cycles are one if their extents and means agree within this share of their size, and their periods within
#: the second share: loose, as a period near a homoclinic orbit is ill-conditioned, yet far short of a
#: doubling.
SAME_CYCLE, SAME_PERIOD = 1e-2, 0.1
#: Or if one period is the other doubled, once or more, to within this share.
DOUBLED_PERIOD = 1e-3
#: A rise or fall counts towards a peak from this many times the error of a step.
SWING = 100.0
#: A motion smaller than this is rest. Small forced ones are measured to a tenth of it.
STILL = 2e-7

# Growth without bound

#: An orbit this many boxes from the centre of its box may be leaving for good.
OUTSIDE = 2.0
#: It is then restarted ever farther out, by this factor each time and so many times: to 1e5 times as far.
RUNG, RUNGS = 1.5, 29
#: The error of those steps, which must be well below the gain of a far orbit in a few hundred of them.
ESCAPE = 1e-11

# Chaos and tori

#: E-foldings of a perturbation that make an orbit chaotic; no cycle amplifies so much on its way round.
LEAST_GROWTH = 100.0
#: After so many, it looks chaotic.
SUSPECT_GROWTH = 4.0
#: Of a careful watch, before new chaos is believed; where it is in doubt, `JOINT_GROWTH`. In Hastings and
#: Powell's model, most cycles that coarser steps hide take in an orbit within 5 to 200.
CONFIRMING_GROWTH = 300.0
#: A watch is planned to gather this many times the e-foldings that are missing, as their rate varies.
GROWTH_MARGIN = 1.2
#: Once a perturbation has shrunk by so many, more steps cannot bring the orbit nearer to its cycle.
CALM = 20.0
#: An orbit that spans this much is watched in single precision, whose rounding is then below a step's error.
SINGLE_SIZE = 0.3
#: A lean kernel gives up outside these bounds, where that rounding would hide a lost population's fall, and
#: an orbit may need the verdicts of a measured leg.
LEAN_DEPTH, LEAN_HEIGHT = 2e3, 16.0
#: E-foldings that a point's orbits must gather between them without leaving the chaos, where no other
#: attractor is known and where one is. A transient that lives longer is taken for an attractor.
JOINT_GROWTH, JOINT_GROWTH_WITH_RIVAL = 2e3, 1e5
#: From a watch of this many steps on, the first will do even beside a rival.
RIVAL_STEPS = 2**17
#: Where orbits did leave after `TRANSIENT_GROWTH` e-foldings or more, the rest must outlast them this many
#: times.
TRANSIENT_GROWTH, OUTLAST = 20.0, 20.0
#: On a torus a perturbation changes by less than this many e-foldings in this many steps: thousands of turns.
TORUS_GROWTH, TORUS_STEPS = 4.0, 2**17
#: On a torus, a return within the first share of the excursion has a positive multiplier, and within the
#: second, one that is slow. A host-parasitoid map with deep troughs has others from 1e-3 on.
CLOSE_RETURN = (1e-2, 3e-4)
#: An attractor shrinks volumes by at least this many e-foldings while it is watched; less is conservative
#: motion.
CONTRACTION = 20.0
#: On a torus, the extents of two long stretches agree within this share of its size.
STEADY = 0.01
#: Irregular attractors are one if they overlap by half, and their means agree within this share of their
#: range.
SAME_MEAN = 0.2
#: A population that recovers from under this logarithm is on its way round a heteroclinic cycle.
HETEROCLINIC_DEPTH = -1e5
