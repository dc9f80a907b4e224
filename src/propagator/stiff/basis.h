/* The Fourier, sine and cosine modes of a grid, by FFTW. They are the eigenvectors of any constant
 * stencil that is even towards the walls. */
#ifndef MSS_PROPAGATOR_STIFF_BASIS_H
#define MSS_PROPAGATOR_STIFF_BASIS_H

#include <complex.h>

#include <fftw3.h>

#include "propagator/stiff/stencil.h"

typedef struct Family Family;

/* Many threads may use it at once. */
typedef struct Basis {
    FieldGrid grid; /* of which only the shape counts */
    const Family *families[DIRECTIONS];
    size_t modes[DIRECTIONS], mode_count; /* the last periodic direction keeps half of its modes */
    double gain;                          /* of a transform there and back */
    fftw_plan to_mirrored, to_modes, from_modes, from_mirrored;
    bool by_matrices; /* in place of the plans between walls */
    /* (n, n) there and back; row j is the transform of unit vector j */
    double *matrices[DIRECTIONS][2];
    size_t users;
    struct Basis *next;
} Basis;

/* While a basis is open, another like it costs nothing. A failure leaves nothing to close. */
mss_status basis_open(FieldGrid grid, const Wall walls[DIRECTIONS][2], Basis **basis, Error *error);
void basis_close(Basis *basis);

/* The eigenvalue of a shift by `distance` nodes, or at a wall that of its even part. */
double complex shift_eigenvalue(const Basis *basis, size_t direction, size_t mode, double distance);

/* Both arrays are aligned to 64 bytes, and the input is destroyed. */
void to_modes(const Basis *basis, double *values, double complex *amplitudes);
void from_modes(const Basis *basis, double complex *amplitudes, double *values);

#endif
