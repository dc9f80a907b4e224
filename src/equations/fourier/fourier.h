/* The Fourier modes of a real field on a periodic line, plane or box.
 *
 * Of two conjugate modes only one is listed. The amplitudes are the real parts of all modes, and
 * then their imaginary parts. They are scaled so that the transform keeps lengths, and so the way
 * back is its transpose. */
#ifndef MSS_EQUATIONS_FOURIER_FOURIER_H
#define MSS_EQUATIONS_FOURIER_FOURIER_H

#include <stdbool.h>
#include <stdint.h>

#include "mss_model.h"

/* What one entry of an array is: a double, LANES doubles or SINGLE_LANES floats. */
typedef enum { PLAIN_VECTOR, DOUBLE_BLOCK, SINGLE_BLOCK, LANE_LAYOUTS } LaneLayout;

/* From values to amplitudes, or back. out may be in, if it has room for both. No lane feels the
 * others. The first argument is the Fourier. */
typedef void FourierTransform(const void *fourier, int back, const void *in, void *out, void *work);

/* The turns of a mode along each direction, from -n/2 to n/2. */
typedef struct {
    int32_t along[MSS_DIRECTIONS];
} Wave;

/* Many threads may use it at once. */
typedef struct {
    FourierTransform *transforms[LANE_LAYOUTS]; /* plugins expect these first */
    size_t work_sizes[LANE_LAYOUTS];            /* in doubles */
    size_t shape[MSS_DIRECTIONS];               /* 0 in the directions that it does not have */
    bool dealiased;                             /* it has only the modes of the two-thirds rule */
    size_t size, mode_count;
    Wave *waves; /* (mode_count); the dealiased modes keep their order */
} Fourier;

/* For up to INT32_MAX nodes. While one is open, another like it costs nothing. NULL if memory is
 * short, which fourier_close accepts. */
const Fourier *fourier_open(const size_t shape[MSS_DIRECTIONS], bool dealiased);
void fourier_close(const Fourier *fourier);

/* Whether the two-thirds rule keeps it. */
bool is_dealiased(const Fourier *fourier, Wave wave);

static inline void fourier_transform(const Fourier *fourier, LaneLayout kind, bool back,
                                     const void *in, void *out, void *work) {
    fourier->transforms[kind](fourier, back, in, out, work);
}

#endif
