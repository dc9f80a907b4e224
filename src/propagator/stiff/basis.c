#include "propagator/stiff/basis.h"

#include <math.h>

#include "base/linalg.h"
#include "equations/fourier/planner.h"

/* Mode k turns by 2 pi (k + first_mode) in a period of repeats * (n + extra_nodes) nodes. */
struct ModeFamily {
    fftw_r2r_kind there, back;
    double first_mode, repeats, extra_nodes;
};

static const ModeFamily FOURIER = {.repeats = 1};

/* No transform has a node at one end and a face at the other, so such a node counts as a face. */
static const ModeFamily *family_between(const WallSymmetry walls[2]) {
    static const ModeFamily NODES = {FFTW_RODFT00, FFTW_RODFT00, 1, 2, 1};
    static const ModeFamily FACES[2][2] = {
        {{FFTW_REDFT10, FFTW_REDFT01, 0, 2, 0}, {FFTW_REDFT11, FFTW_REDFT11, 0.5, 2, 0}},
        {{FFTW_RODFT11, FFTW_RODFT11, 0.5, 2, 0}, {FFTW_RODFT10, FFTW_RODFT01, 1, 2, 0}}};
    if (walls[0] == WALL_PERIODIC) return &FOURIER;
    if (walls[0] == WALL_ODD_NODE && walls[1] == WALL_ODD_NODE) return &NODES;
    return &FACES[walls[0] != WALL_EVEN][walls[1] != WALL_EVEN];
}

static double period(const Basis *basis, size_t direction) {
    const ModeFamily *family = basis->families[direction];
    return family->repeats * ((double)basis->grid.shape[direction] + family->extra_nodes);
}

double complex shift_eigenvalue(const Basis *basis, size_t direction, size_t mode,
                                double distance) {
    const ModeFamily *family = basis->families[direction];
    double angle = 2 * M_PI * ((double)mode + family->first_mode) / period(basis, direction);
    return cos(angle * distance) - (family == &FOURIER ? sin(angle * distance) : 0) * I;
}

/* The directions of one kind, with their strides in the forms that the plans need. */
typedef struct {
    int count;
    fftw_iodim64 in_place[DIRECTIONS], there[DIRECTIONS], back[DIRECTIONS];
    fftw_r2r_kind kinds[2][DIRECTIONS];
} PlanAxes;

static PlanAxes axes_of(const Basis *basis, bool periodic) {
    PlanAxes axes = {0};
    ptrdiff_t nodes = (ptrdiff_t)basis->grid.size, modes = (ptrdiff_t)basis->mode_count;
    for (size_t a = 0; a < DIRECTIONS; a++) {
        ptrdiff_t n = (ptrdiff_t)basis->grid.shape[a];
        nodes /= n, modes /= (ptrdiff_t)basis->modes[a];
        if ((basis->families[a] == &FOURIER) != periodic) continue;
        axes.in_place[axes.count] = (fftw_iodim64){n, nodes, nodes};
        axes.there[axes.count] = (fftw_iodim64){n, nodes, modes};
        axes.back[axes.count] = (fftw_iodim64){n, modes, nodes};
        axes.kinds[0][axes.count] = basis->families[a]->there;
        axes.kinds[1][axes.count++] = basis->families[a]->back;
    }
    return axes;
}

/* Plans that are estimated, and not timed, are the same in every run. */
static void plan(Basis *b, double *values, double complex *amplitudes) {
    PlanAxes ring = axes_of(b, true), wall = axes_of(b, false);
    b->to_mirrored = fftw_plan_guru64_r2r(wall.count, wall.in_place, ring.count, ring.in_place,
                                          values, values, wall.kinds[0], FFTW_ESTIMATE);
    b->to_modes = fftw_plan_guru64_dft_r2c(ring.count, ring.there, wall.count, wall.there, values,
                                           amplitudes, FFTW_ESTIMATE);
    b->from_modes = fftw_plan_guru64_dft_c2r(ring.count, ring.back, wall.count, wall.back,
                                             amplitudes, values, FFTW_ESTIMATE);
    b->from_mirrored = fftw_plan_guru64_r2r(wall.count, wall.in_place, ring.count, ring.in_place,
                                            values, values, wall.kinds[1], FFTW_ESTIMATE);
}

/* FFTW's sine and cosine transforms use no vector instructions. Up to these lengths, BLAS
 * multiplies by their matrices in less time. */
enum { LONGEST_BETWEEN_FACES = 48, LONGEST_BETWEEN_NODES = 256 };

static bool fill_matrix(int n, fftw_r2r_kind kind, double *matrix) {
    fftw_plan rows =
        fftw_plan_many_r2r(1, &n, n, matrix, NULL, 1, n, matrix, NULL, 1, n, &kind, FFTW_ESTIMATE);
    if (!rows) return false;
    for (int j = 0; j < n; j++) matrix[j * n + j] = 1;
    fftw_execute(rows);
    fftw_destroy_plan(rows);
    return true;
}

static bool make_matrices(Basis *basis) {
    for (size_t a = 0; a < DIRECTIONS; a++)
        if (basis->families[a] != &FOURIER &&
            basis->grid.shape[a] >
                (basis->families[a]->extra_nodes ? LONGEST_BETWEEN_NODES : LONGEST_BETWEEN_FACES))
            return true;
    basis->by_matrices = true;
    for (size_t a = 0; a < DIRECTIONS; a++)
        for (size_t back = 0; back < 2 && basis->families[a] != &FOURIER; back++) {
            size_t n = basis->grid.shape[a];
            double *matrix = basis->matrices[a][back] = new_zeros(n, n);
            if (!matrix ||
                !fill_matrix((int)n, back ? basis->families[a]->back : basis->families[a]->there,
                             matrix))
                return false;
        }
    return true;
}

/* False if memory is short. */
static bool make_plans(void *context) {
    Basis *basis = context;
    double *values = new_doubles(basis->grid.size, 1);
    double *amplitudes = new_doubles(basis->mode_count, 2);
    bool allocated = values && amplitudes && make_matrices(basis);
    if (allocated) plan(basis, values, (double complex *)amplitudes);
    free(values);
    free(amplitudes);
    return allocated;
}

static mss_status fill_basis(Basis *basis, Error *error) {
    if (!plan_in_isolation(make_plans, basis)) return OUT_OF_MEMORY(error);
    if (basis->to_mirrored && basis->to_modes && basis->from_modes && basis->from_mirrored)
        return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "FFTW has no transform for this grid; set time.stepper = rk8pd and time.scheme = "
                "rk4");
}

static void free_basis(Basis *basis) {
    fftw_plan plans[] = {basis->to_mirrored, basis->to_modes, basis->from_modes,
                         basis->from_mirrored};
    for (size_t k = 0; k < sizeof plans / sizeof(fftw_plan); k++)
        if (plans[k]) fftw_destroy_plan(plans[k]);
    for (size_t a = 0; a < DIRECTIONS; a++)
        free(basis->matrices[a][0]), free(basis->matrices[a][1]);
    free(basis);
}

/* The bases in use, which are shared since planning takes as long as several steps. One lock guards
 * this list and FFTW's planner. */
static Basis *open_bases;

static mss_status find_or_make(Basis wanted, Basis **result, Error *error) {
    Basis *basis = open_bases;
    while (basis && !(same_shape(&basis->grid, &wanted.grid) &&
                      !memcmp(basis->families, wanted.families, sizeof wanted.families)))
        basis = basis->next;
    if (!basis) {
        basis = malloc(sizeof *basis);
        if (!basis) return OUT_OF_MEMORY(error);
        *basis = wanted;
        mss_status status = fill_basis(basis, error);
        if (status != MSS_OK) {
            free_basis(basis);
            return status;
        }
        basis->next = open_bases, open_bases = basis;
    }
    basis->users++;
    *result = basis;
    return MSS_OK;
}

mss_status basis_open(FieldGrid grid, const WallSymmetry walls[DIRECTIONS][2], Basis **basis,
                      Error *error) {
    Basis wanted = {.grid = grid, .mode_count = 1, .gain = 1};
    bool halved = false;
    for (size_t a = DIRECTIONS; a-- > 0;) {
        wanted.families[a] = family_between(walls[a]);
        bool periodic = wanted.families[a] == &FOURIER;
        wanted.modes[a] = periodic && !halved ? grid.shape[a] / 2 + 1 : grid.shape[a];
        halved |= periodic;
        wanted.mode_count *= wanted.modes[a];
        wanted.gain *= period(&wanted, a);
    }
    mss_status status;
#pragma omp critical(fftw_planner)
    status = find_or_make(wanted, basis, error);
    return status;
}

void basis_close(Basis *basis) {
#pragma omp critical(fftw_planner)
    if (--basis->users == 0) {
        Basis **link = &open_bases;
        while (*link != basis) link = &(*link)->next;
        *link = basis->next;
        free_basis(basis);
    }
}

/* The transform along the directions that have walls. `spare` has room for the values. */
static void mirror(const Basis *basis, bool back, double *values, double *spare) {
    if (!basis->by_matrices) {
        fftw_execute_r2r(back ? basis->from_mirrored : basis->to_mirrored, values, values);
        return;
    }
    double *from = values, *to = spare;
    for (size_t a = 0, outer = 1; a < DIRECTIONS; outer *= basis->grid.shape[a++]) {
        if (basis->families[a] == &FOURIER) continue;
        const double *matrix = basis->matrices[a][back];
        size_t n = basis->grid.shape[a], inner = basis->grid.size / (outer * n);
        if (inner == 1) multiply(A_B, outer, n, n, 1, from, matrix, 0, to);
        for (size_t k = 0; inner > 1 && k < outer; k++)
            multiply(AT_B, n, inner, n, 1, matrix, from + k * n * inner, 0, to + k * n * inner);
        from = to, to = from == values ? spare : values;
    }
    if (from != values) copy_doubles(values, from, basis->grid.size);
}

void to_modes(const Basis *basis, double *values, double complex *amplitudes) {
    mirror(basis, false, values, (double *)amplitudes);
    fftw_execute_dft_r2c(basis->to_modes, values, amplitudes);
}

void from_modes(const Basis *basis, double complex *amplitudes, double *values) {
    fftw_execute_dft_c2r(basis->from_modes, amplitudes, values);
    mirror(basis, true, values, (double *)amplitudes);
}
