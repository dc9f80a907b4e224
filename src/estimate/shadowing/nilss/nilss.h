/* Non-intrusive least squares shadowing. algorithm.c has the method itself. */
#ifndef MSS_ESTIMATE_SHADOWING_NILSS_NILSS_H
#define MSS_ESTIMATE_SHADOWING_NILSS_NILSS_H

#include "estimate/shadowing/segments/dilation.h"
#include "estimate/shadowing/segments/method.h"

extern const MethodType nilss_method;

/* Vectors on their way along the trajectory: M homogeneous ones, and one for each of the R right
 * sides. A stride crosses one segment, and the adjoint form takes them from the last to the first.
 */
typedef struct {
    size_t modes, rights, outputs;
    size_t done;        /* strides */
    double *vectors;    /* (M + R, N) orthonormal modes, and then the others, across them */
    double *resumption; /* the same before a last group that is not full; otherwise NULL */
    double *transfers;  /* (K, M + R, M) each vector after a stride, in the new modes */
    double *readouts;   /* (K, M + R, outputs) what each adds to the answer in that stride */
    double *remainders; /* (K, R) the lengths of the others after it */
} March;

/* Tangents whose number grows on the way. A new one's first segment only aligns it. */
typedef struct {
    size_t count, crossed; /* vectors and segments */
    size_t modes;          /* that would be taken if it ended here */
    size_t limit;          /* if not 0, it ends with more modes than this rather than follow them */
    bool ended;
    double *vectors;     /* (count, N) */
    double *sums, *ages; /* (count) of the logarithms of growth; and the segments of each */
} ModeSearch;

/* Must not move. */
typedef struct {
    Method base;
    ModeSearch search;    /* while it is under way */
    size_t search_length; /* the segments that it has looked at, once it has ended */
    size_t fewest_modes;  /* to which a march may shed, after one has shed too many; or 0 */
    size_t groups_read;   /* of the adjoint form, which needs the weights of the dilations first */
    Dilations dilations;
    double *gradient_lengths; /* (J) typical ones, where a mean may drift */
    March march;
} Nilss;

#define MODE_SEARCH_PROGRESS "mode search"
#define NILSS_WORK "nilss/" WORK_GROUP

static inline bool goes_backwards(const Nilss *s) {
    return s->base.request.selection->adjoint_form;
}

/* Whether the march watches its modes on the way, to save calls. */
static inline bool saves_calls(const Nilss *s) {
    return s->base.segments->propagator.costly_calls && !goes_backwards(s);
}

/* A longer horizon keeps only these, since it may take other steps in a group that it fills. */
static inline size_t segments_in_full_groups(const Segments *segments) {
    return segments->count - segments->count % segments->propagator.group_size;
}

static inline size_t segment_of_stride(const Nilss *s, size_t stride) {
    return goes_backwards(s) ? s->base.segments->count - 1 - stride : stride;
}

/* ---- march.c. march_free is safe after a failure. */
mss_status march_init(Nilss *s, size_t modes, Error *error);
void march_free(March *march);
/* Takes the strides that are left. May pause; a failure leaves all the whole ones. */
mss_status march_on(Nilss *s, Error *error);
mss_status march_declare(Nilss *s, const Work *outer);

/* ---- modes.c */

/* The fewest that it tries. */
size_t first_modes(const MethodRequest *request);
/* May pause, and does nothing once it has ended. A method, if there is one, announces its cost. */
mss_status search_modes(const MethodRequest *request, Segments *segments, ModeSearch *search,
                        Method *method, Error *error);
mss_status mode_search_declare(ModeSearch *search, const Segments *segments, const Work *outer);
void mode_search_free(ModeSearch *search);
/* After a march: the mean logarithm of mode j's growth in a segment. */
double mode_growth(const Nilss *s, size_t j);
/* More than now if the march has shown too few, and otherwise the same. */
size_t modes_needed(const Nilss *s);
/* Whether a march with costly calls shows that already, and had better start again. */
bool march_lacks_modes(const Nilss *s);
/* Whether such a march takes the place of the search, so that no call of its last try is lost. */
bool march_is_search(const Nilss *s);
/* Fewer than now, if it has shown that the last ones are not worth their calls. */
size_t modes_worth_keeping(const Nilss *s);
/* The notes on what a march with its modes will take. */
void announce_march(Nilss *s);

/* Sets the gradient lengths, where a mean may drift. */
mss_status probe_gradients(Nilss *s, Error *error);
/* What the march shows of too few modes, and of neutral directions. */
mss_status examine_march(const Nilss *s, TextList *warnings, Error *error);

#endif
