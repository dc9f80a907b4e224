/* The Fourier, sine and cosine modes of a grid, by FFTW. They are the eigenvectors of any constant
 * stencil that is even towards the walls. */
#ifndef MSS_PROPAGATOR_STIFF_BASIS_H
#define MSS_PROPAGATOR_STIFF_BASIS_H

#include <complex.h>

#include <fftw3.h>

#include "base/error.h"
#include "propagator/stiff/grid.h"

/* How a perturbation continues beyond an end. */
typedef enum {
    WALL_UNFELT,   /* no rate depends on the neighbours in this direction */
    WALL_PERIODIC, /* at the other end */
    WALL_EVEN,     /* mirrored about the face of the last cell */
    WALL_ODD,      /* the same, with the sign changed */
    WALL_ODD_NODE  /* mirrored about a zero node, with the sign changed */
} WallSymmetry;

typedef struct ModeFamily ModeFamily;

/* Many threads may use it at once. */
typedef struct Basis {
    FieldGrid grid; /* of which only the shape counts */
    const ModeFamily *families[DIRECTIONS];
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
mss_status basis_open(FieldGrid grid, const WallSymmetry walls[DIRECTIONS][2], Basis **basis,
                      Error *error);
void basis_close(Basis *basis);

/* The eigenvalue of a shift by `distance` nodes, or at a wall that of its even part. */
double complex shift_eigenvalue(const Basis *basis, size_t direction, size_t mode, double distance);

/* Both arrays are aligned to 64 bytes, and the input is destroyed. */
void to_modes(const Basis *basis, double *values, double complex *amplitudes);
void from_modes(const Basis *basis, double complex *amplitudes, double *values);

#endif
