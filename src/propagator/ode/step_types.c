#include "propagator/ode/step_types.h"

const gsl_odeiv2_step_type *step_type_for(const char *name, size_t n) {
    enum { SHORTEST_VECTOR = 16 }; /* below it, GSL's own scalar loops are as fast */
    Isa isa = isa_best();
    const struct {
        const gsl_odeiv2_step_type *plain, *tuned;
    } types[] = {{gsl_odeiv2_step_rk4, gsl_odeiv2_step_rk4},
                 {gsl_odeiv2_step_rkf45, gsl_odeiv2_step_rkf45},
                 {gsl_odeiv2_step_rkck, ISA_SELECT(vector_rkck, isa)},
                 {gsl_odeiv2_step_rk8pd, ISA_SELECT(vector_rk8pd, isa)},
                 {&imex_step_type, &imex_step_type}};
    for (size_t i = 0; i < sizeof types / sizeof types[0]; i++)
        if (strcmp(name, types[i].plain->name) == 0)
            return n >= SHORTEST_VECTOR ? types[i].tuned : types[i].plain;
    return NULL;
}
