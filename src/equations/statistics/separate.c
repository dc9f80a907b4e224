#include "equations/statistics/separate.h"

#include "base/memory.h"
#include "equations/statistics/separation.h"
#include "equations/syntax/mistake.h"

static mss_status refuse(const Separation *s, const SourceLine *line, Error *error) {
    const char *word = strstr(line->value, "average"), *at = word ? word : line->value;
    if (s->fault == IN_THE_PAST)
        return MISTAKE(error, line, at,
                       "an average cannot be delayed, or set a delay or a frequency; delay the "
                       "variable itself, as in z(t - tau) - average(z)");
    if (s->fault == TOO_MANY_NODES)
        return MISTAKE(error, line, at,
                       "an average that differs from node to node needs a sum over one grid of at "
                       "most %d nodes; average over the grid first, as in average(mean(u))",
                       MOST_NODES);
    if (s->fault == TOO_MANY_CENTRES)
        return MISTAKE(error, line, at,
                       "the objectives and their derivatives need over %d time averages; use fewer "
                       "objectives, or average over the grid first, as in average(mean(u))",
                       MOST_CENTRES);
    return graph_status(s->graph, error);
}

static mss_status separate(Separation *s, Statistic *statistics, System *system,
                           const SourceSection *lines, Error *error) {
    for (size_t j = 0; j < lines->count; j++) {
        system->objectives[j].value = with_centres(s, system->objectives[j].value);
        TRY(refuse(s, &lines->lines[j], error));
    }
    s->written = s->count;
    for (size_t k = 0; k < s->written; k++) find_influence(s, &s->centres[k], true);
    for (size_t j = 0; j < lines->count; j++) {
        find_statistic(s, system->objectives[j].value, &statistics[j]);
        TRY(refuse(s, &lines->lines[j], error));
    }
    return s->count ? extend_system(s, statistics, system, error) : MSS_OK;
}

mss_status separate_averages(System *system, const SourceSection *lines, Error *error) {
    bool needed = false;
    for (size_t j = 0; j < lines->count; j++)
        needed |= depends(&system->graph, system->objectives[j].value, ON_AVERAGE);
    if (!needed) return MSS_OK;
    Separation s = {&system->graph, (long)system->parameter_names.count + 1,
                    .centres = new_array(MOST_CENTRES, sizeof(Centre))};
    Statistic *statistics = new_array(lines->count, sizeof *statistics);
    mss_status status = s.centres && statistics ? separate(&s, statistics, system, lines, error)
                                                : OUT_OF_MEMORY(error);
    for (size_t j = 0; statistics && j < lines->count; j++) free(statistics[j].couplings.items);
    free(statistics);
    free(s.centres);
    return status;
}

void averages_free(Averages *averages) {
    free(averages->levels);
    free(averages->couplings);
    free(averages->sampled);
    *averages = (Averages){0};
}
