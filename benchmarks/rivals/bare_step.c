/* Adaptive Dormand-Prince steps on many lanes, with no verdicts and no refill: the machine's limit.
 * bare_step.py writes case.h: STATES, LANES, TOLERANCE, the tableau A and E, and rates(). */
#include <math.h>

#include "case.h"

#define UNROLLED _Pragma("GCC unroll 8")

void advance(double (*restrict y)[LANES], const double (*restrict p)[LANES], int steps) {
    double k[STATES][LANES], h[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        double state[STATES], slope[STATES];
        UNROLLED for (int i = 0; i < STATES; i++) state[i] = y[i][lane];
        rates(state, p, lane, slope);
        UNROLLED for (int i = 0; i < STATES; i++) k[i][lane] = slope[i];
        h[lane] = 0.05;
    }
    while (steps--) {
#pragma GCC ivdep
        for (int lane = 0; lane < LANES; lane++) {
            double slopes[7][STATES], state[STATES], square = 1e-30;
            UNROLLED for (int i = 0; i < STATES; i++) slopes[0][i] = k[i][lane];
            UNROLLED for (int stage = 1; stage < 7; stage++) {
                UNROLLED for (int i = 0; i < STATES; i++) {
                    double sum = 0;
                    UNROLLED for (int j = 0; j < stage; j++) sum += A[stage][j] * slopes[j][i];
                    state[i] = y[i][lane] + h[lane] * sum;
                }
                rates(state, p, lane, slopes[stage]);
            }
            UNROLLED for (int i = 0; i < STATES; i++) {
                double error = 0;
                UNROLLED for (int j = 0; j < 7; j++) error += E[j] * slopes[j][i];
                error *= h[lane] / TOLERANCE;
                square += error * error / STATES;
            }
            UNROLLED for (int i = 0; i < STATES; i++) {
                y[i][lane] = square < 1 ? state[i] : y[i][lane];
                k[i][lane] = square < 1 ? slopes[6][i] : k[i][lane];
            }
            double factor = fmin(fmax(0.9f * expf(-0.1f * logf(square)), 0.2), 5);
            h[lane] = fmin(h[lane] * factor, 5);
        }
    }
}
