/* The parameters and objectives that a model with statistics has beside the user's. */
#include <math.h>

#include "base/memory.h"
#include "equations/statistics/separation.h"

/* No value depends on the centres yet, but at 0 a derivative that is switched off may be NaN. */
static mss_status add_parameters(const Separation *s, System *system, Error *error) {
    double *values = new_zeros((size_t)s->first_slot + s->count, 1);
    if (!values) return OUT_OF_MEMORY(error);
    copy_doubles(values, system->parameter_values, system->parameter_names.count);
    free(system->parameter_values);
    system->parameter_values = values;
    list_add(&system->parameter_names, "average=known");
    for (size_t k = 0; k < s->count; k++) {
        values[(size_t)s->first_slot + k] = 0.5 + 0.1 * fmod((double)k * M_SQRT2, 1);
        list_add(&system->parameter_names, "average=%zu", k);
    }
    return system->parameter_names.failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

/* No key of the user's has an equals sign. */
static size_t add_objective(System *system, NodeId value) {
    size_t index = system->objective_names.count;
    system->objectives[index] = (Formula){.value = value, .slot = (long)index};
    list_add(&system->objective_names, "hidden=%zu", index);
    return index;
}

/* The survey looks at the objectives before any centre is known. It sees what the user averages,
 * with positive trifles for the centres, which keep the usual roots and quotients finite. */
static NodeId before_centring(const Separation *s, NodeId summand) {
    static const double TRIFLE = 1e-12;
    Graph *graph = s->graph;
    Terms walk = graph_walk_from(graph, summand, ON_PARAMETERS);
    for (Term *term = walk.items; term < walk.items + walk.count; term++) {
        const Centre *centre = centre_at(s, term->node);
        if (!centre) continue;
        double trifle = TRIFLE * sqrt((double)(centre - s->centres + 1));
        summand = replaced(graph, summand, term->node, graph_constant(graph, trifle));
    }
    free(walk.items);
    return summand;
}

static NodeId centre_formula(const Separation *s, size_t k, NodeId known) {
    const Centre *centre = &s->centres[k];
    if (k < s->written && centre->level == 1) return centre->summand;
    return branch(s->graph, known, centre->influence[WITH_JUMPS],
                  k < s->written ? before_centring(s, centre->summand) : ZERO);
}

static void add_objectives(const Separation *s, const Statistic *statistics, System *system) {
    Graph *graph = s->graph;
    Averages *averages = &system->averages;
    NodeId known = applied(graph, OP_LESS, graph_constant(graph, 0.5),
                           graph_leaf(graph, OP_PARAMETER, s->first_slot - 1));
    for (size_t k = 0; k < s->count; k++) {
        add_objective(system, centre_formula(s, k, known));
        averages->levels[k] = s->centres[k].level;
        averages->depth = size_max(averages->depth, s->centres[k].level);
    }
    for (size_t j = 0; j < averages->user_objectives; j++)
        for (size_t k = 0; k < statistics[j].couplings.count; k++) {
            Term coupling = statistics[j].couplings.items[k];
            add_objective(system, branch(graph, known, coupling.value, ZERO));
            averages->couplings[averages->coupling_count++] =
                (Coupling){j, (size_t)(centre_at(s, coupling.node) - s->centres)};
        }
    for (size_t j = 0; j < averages->user_objectives; j++) {
        const NodeId *versions = statistics[j].versions;
        if (versions[SMOOTH] != system->objectives[j].value)
            system->objectives[j].value = branch(graph, known, versions[SMOOTH], ZERO);
        averages->sampled[j] =
            versions[WITH_JUMPS] == versions[SMOOTH]
                ? j
                : add_objective(system, branch(graph, known, versions[WITH_JUMPS], ZERO));
    }
}

mss_status extend_system(const Separation *s, const Statistic *statistics, System *system,
                         Error *error) {
    size_t count = system->objective_names.count, couplings = 0;
    for (size_t j = 0; j < count; j++) couplings += statistics[j].couplings.count;
    Formula *objectives = realloc(system->objectives,
                                  size_product(2 * count + s->count + couplings, sizeof(Formula)));
    if (objectives) system->objectives = objectives;
    Averages *averages = &system->averages;
    *averages = (Averages){.count = s->count,
                           .user_parameters = system->parameter_names.count,
                           .user_objectives = count,
                           .levels = new_array(s->count, sizeof(size_t)),
                           .couplings = new_array(couplings, sizeof(Coupling)),
                           .sampled = new_array(count, sizeof(size_t))};
    if (!objectives || !averages->levels || !averages->couplings || !averages->sampled)
        return OUT_OF_MEMORY(error);
    TRY(add_parameters(s, system, error));
    add_objectives(s, statistics, system);
    return system->objective_names.failed ? OUT_OF_MEMORY(error) : graph_status(s->graph, error);
}
