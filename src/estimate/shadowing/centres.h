/* Measures the averages that statistics are functions of: see equations/averages.h. */
#ifndef MSS_ESTIMATE_SHADOWING_CENTRES_H
#define MSS_ESTIMATE_SHADOWING_CENTRES_H

#include "estimate/shadowing/segments/segments.h"

#define CENTRES_PROGRESS "averages"

/* Starts zeroed. Without statistics it stays so, and nothing here has any work. */
typedef struct {
    const Selection *selection; /* that is solved for */
    double *parameters;         /* (all) of the segments, with the centres */
    double *definedness;        /* (user's objectives) */
    bool known;
    Record work; /* until they are */
} Centres;

/* Gives the segments parameters of their own, with room for the centres. */
mss_status centres_open(Centres *centres, const Selection *selection, Segments *segments,
                        Error *error);
void centres_free(Centres *centres);

/* Sets them to the averages over the whole trajectory, and leaves no group stepped. It fails if a
 * statistic that is shown has no value there. May pause. */
mss_status centres_find(Centres *centres, Segments *segments, Error *error);

/* Warns of a statistic that hardly has a value. */
void warn_of_statistics(const Centres *centres, const Segments *segments, TextList *warnings);

mss_status centres_declare(Centres *centres, const Segments *segments, const Work *outer);

#endif
