/* The flows of fftw_yardstick.c as typed equations. Prints the microseconds of an RK4 step for each
 * state: of replicas in single and in double precision, of a group, and the f of one trajectory.
 *
 * usage: flow_steps DIRECTIONS N */
#include <stdio.h>
#include <time.h>

#include "../unit/test_equations_text.h"
#include "base/lanes.h"
#include "base/random.h"
#include "model/model.h"
#include "propagator/march.h"
#include "propagator/ode/ode.h"

static const char PLANE[] =
    "psi[i,j] = inverse_laplacian(w)\nu[i,j] = -diff(psi, y)\nv[i,j] = diff(psi, x)\n"
    "w[i,j]' = -dealias(u*diff(w, x) + v*diff(w, y)) + nu*laplacian(w) - 0.1*w - 4*cos(4*y)\n";

static const char BOX[] =
    "a[i,j,k] = diff(w, y) - diff(v, z)\nb[i,j,k] = diff(u, z) - diff(w, x)\n"
    "c[i,j,k] = diff(v, x) - diff(u, y)\nf[i,j,k] = dealias(v*c - w*b)\n"
    "g[i,j,k] = dealias(w*a - u*c)\nh[i,j,k] = dealias(u*b - v*a)\n"
    "p[i,j,k] = inverse_laplacian(diff(f, x) + diff(g, y) + diff(h, z))\n"
    "u[i,j,k]' = f - diff(p, x) + nu*laplacian(u) + sin(y)\n"
    "v[i,j,k]' = g - diff(p, y) + nu*laplacian(v)\nw[i,j,k]' = h - diff(p, z) + nu*laplacian(w)\n";

enum { IN_SINGLE, IN_DOUBLE, IN_GROUP, BY_ITSELF, WAYS };

static mss_status take_steps(Propagator p, int way, double *states, Error *error) {
    double integrals[SINGLE_LANES] = {0};
    p.modal_steps = way < IN_GROUP;
    if (way != BY_ITSELF)
        return march(&p, way == IN_SINGLE ? SINGLE_PRECISION : DOUBLE_PRECISION, 1, states,
                     way < IN_GROUP ? integrals : NULL, error);
    mss_call call = {p.dynamics.model, p.dynamics.parameters,
                     new_doubles(p.dynamics.model->work_size, 1)};
    for (size_t k = 0; call.work && k < 4 * p.steps; k++)
        call.model->rhs(&call, states, states + p.n);
    free(call.work);
    return MSS_OK;
}

static mss_status time_steps(const Model *model, const Control *control, Error *error) {
    static const double STATES[WAYS] = {SINGLE_LANES, LANES, LANES, 1};
    Propagator p = ode_propagator(dynamics_of(model, model->parameters), 1, control);
    p.scheme = p.type->scheme("rk4"), p.steps = 16 + 200000 / p.n,
    p.duration = 1e-4 * (double)p.steps;
    double *states = new_doubles(SINGLE_LANES, p.n);
    mss_status status = states ? MSS_OK : OUT_OF_MEMORY(error);
    for (int way = 0; status == MSS_OK && way < WAYS; way++) {
        double best = INFINITY;
        for (int trial = 0; status == MSS_OK && trial < 2; trial++) {
            random_probes(0, SINGLE_LANES * p.n, states);
            clock_t start = clock();
            status = take_steps(p, way, states, error);
            best = fmin(best, (double)(clock() - start) / CLOCKS_PER_SEC);
        }
        printf("%.1f%s", 1e6 * best / (double)p.steps / STATES[way], way + 1 < WAYS ? " | " : "\n");
    }
    free(states);
    return status;
}

int main(int count, char **words) {
    if (count != 3) return 2;
    Text config = {0};
    bool box = *words[1] == '3';
    text_printf(&config,
                "%s[objectives]\nenergy = mean(u^2 + v^2)/2\n[parameters]\nnu = 1e-3\n[model]\n",
                box ? BOX : PLANE);
    for (int a = 0; a < 2 + box; a++)
        text_printf(&config, "n%d = %s\nlength%d = 6.283185307179586\n", a, words[2], a);
    Sections split = split_sections(config.data);
    EquationText text = equation_text(&split);
    Control control = {.deadline = INFINITY, .pause_at = INFINITY};
    Model model = {0};
    Error error;
    mss_status status = model_equations(&text, &control, &model, &error);
    if (status == MSS_OK) status = time_steps(&model, &control, &error);
    if (status != MSS_OK) fprintf(stderr, "%s\n", error.text);
    model_free(&model);
    free_sections(&split);
    free(config.data);
    return status != MSS_OK;
}
