/* Times the AMPL Solver Library in the Hessian-ready mode that Ipopt uses.
 * Usage: asl_timer MODEL.nl POINTS SECONDS, where POINTS holds two points as raw doubles.
 * Prints the CPU seconds for values with the Jacobian, and for the Hessian after them. */
#include <time.h>
#include "asl_pfgh.h"

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static ASL *asl;
static real *points, *bodies, *jacobian, *gradient, *hessian, *multipliers;

/* The library skips work at a point that it has just seen, so the two points alternate. */
static double seconds_each(int with_hessian, double budget) {
    double best = 1e300;
    real weight = 1;
    long count = 2;
    for (int rounds = 0; rounds < 5;) {
        double began = now();
        for (long k = 0; k < count; k++) {
            real *x = points + k % 2 * n_var;
            fint error = 0;
            xknown(x);
            if (n_obj) objval(0, x, &error), objgrd(0, x, gradient, &error);
            if (n_con) conval(x, bodies, &error), jacval(x, jacobian, &error);
            if (error) exit(2);
            if (with_hessian) sphes(hessian, -1, &weight, multipliers);
            xunknown();
        }
        double spent = now() - began;
        if (!rounds && spent < budget / 5) count *= 2;
        else rounds++, best = spent / count < best ? spent / count : best;
    }
    return best;
}

int main(int argc, char **argv) {
    if (argc != 4) return 1;
    asl = ASL_alloc(ASL_read_pfgh);
    pfgh_read(jac0dim(argv[1], strlen(argv[1])), ASL_findgroups);
    points = calloc(2 * n_var, sizeof(real));
    FILE *file = fopen(argv[2], "rb");
    if (!file || fread(points, sizeof(real), 2 * n_var, file) != 2 * (size_t)n_var) return 1;
    bodies = calloc(n_con + 1, sizeof(real));
    jacobian = calloc(nzc + 1, sizeof(real));
    gradient = calloc(n_var, sizeof(real));
    multipliers = calloc(n_con + 1, sizeof(real));
    for (int i = 0; i < n_con; i++) multipliers[i] = 1;
    hessian = calloc(sphsetup(-1, n_obj > 0, 1, 1) + 1, sizeof(real));
    double first = seconds_each(0, atof(argv[3])), both = seconds_each(1, atof(argv[3]));
    printf("%g %g\n", first, both - first);
    return 0;
}
