#include "equations/meaning/averages.h"

#include "equations/syntax/mistake.h"

mss_status separate_averages(System *system, const SourceSection *lines, Error *error) {
    for (size_t k = 0; k < lines->count; k++)
        if (depends(&system->graph, system->objectives[k].value, ON_AVERAGE))
            return MISTAKE(error, &lines->lines[k], lines->lines[k].value,
                           "average() cannot be used here");
    return MSS_OK;
}

void averages_free(Averages *averages) {
    *averages = (Averages){0};
}
