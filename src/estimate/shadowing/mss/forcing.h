/* The forced integrations: how parameters drive the segments, and how objectives read them.
 *
 * With v_i the shadowing direction at the start of segment i, T times a sensitivity is
 *     sum_i (g_i . v_i + g0_i).
 * Both g and g0 are an objective's own part, plus a weight times one dilation for each symmetry.
 * The weights need the whole trajectory, and are kept apart so that a segment's work does not.
 *
 * A jump along a symmetry at the end of segment i changes the rest of the integral by H_mean -
 * H_{i+1}, where H is the running integral of the objective's derivative along that symmetry. For
 * the flow H is the objective itself, whose value at the end goes into the own part. */
#ifndef MSS_ESTIMATE_SHADOWING_MSS_FORCING_H
#define MSS_ESTIMATE_SHADOWING_MSS_FORCING_H

#include "estimate/shadowing/mss/segment_vector.h"
#include "estimate/shadowing/segments/dilation.h"

typedef struct {
    const Selection *selection;
    SegmentSpace space;
    size_t driven_count; /* P, or 0 where adjoints are cheaper than one b for each parameter */
    double *drives;      /* (driven_count, K, N) the paper's b */

    double *gradients;   /* (J + D, K, N) g, and then the dilations */
    double *offsets;     /* (J + D, K, all parameters) g0 */
    double *done;        /* (driven_count + J + D, G) 1 where the group has that row */
    Dilations dilations; /* of the D symmetries */
} Forcing;

size_t driven_count(const Selection *selection);

mss_status forcing_init(Forcing *forcing, const Selection *selection, const Segments *segments,
                        Error *error);
void forcing_free(Forcing *forcing);

bool forcing_group_done(const Forcing *forcing, const Segments *segments, size_t group);

/* Finds the rows that are missing of a group that is held. */
mss_status forcing_compute_group(Forcing *forcing, Segments *segments, size_t group, Error *error);

/* Tells every rank which rows are done, and the readings. */
mss_status forcing_share(Forcing *forcing, const Segments *segments, Error *error);

/* g (K + 1, N) for selected objective j. */
void forcing_gradient(const Forcing *forcing, const Segments *segments, size_t j, double *g);

/* g0 of segment i, for selected objective j and selected parameter p. */
double forcing_offset(const Forcing *forcing, const Segments *segments, size_t i, size_t j,
                      size_t p);

/* products (count, P, K) = y_i . b_i for each of the `count` vectors y (K, N) and each parameter,
 * in this rank's segments. */
mss_status forcing_drive_products(const Forcing *forcing, Segments *segments, size_t count,
                                  const double *y, double *products, Error *error);

/* A restart keeps the rows of the parameters and objectives that are still asked for. */
mss_status forcing_declare(Forcing *forcing, const Segments *segments, const Work *outer);

#endif
