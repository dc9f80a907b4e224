/* How many modes NILSS needs: all that do not decay, and a few that clearly do. And what their
 * growth shows. */
#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"
#include "estimate/shadowing/nilss/nilss.h"
#include "estimate/shadowing/segments/load.h"
#include "estimate/shadowing/segments/pipeline.h"

static size_t most_modes(const Segments *segments) {
    return size_max(free_directions(segments), 1);
}

static size_t more_than(const Segments *segments, size_t modes) {
    return size_min(modes * 3 / 2 + 2, most_modes(segments));
}

size_t first_modes(const MethodRequest *request) {
    const Propagator *p = request->propagator;
    return size_min(size_max(request->config->settings.solver.modes, FIRST_NILSS_MODES),
                    size_max(p->n - !p->discrete, 1));
}

/* ---- The search. */

void mode_search_free(ModeSearch *search) {
    free(search->vectors);
    *search = (ModeSearch){0};
}

/* A failure leaves the search as it was. */
static mss_status widen(ModeSearch *t, size_t n, size_t count, Error *error) {
    SCOPED double *transfer = new_doubles(count, count);
    double *vectors = transfer ? new_zeros(count, n + 2) : NULL;
    if (!vectors) return OUT_OF_MEMORY(error);
    double *sums = vectors + count * n, *ages = sums + count;
    random_probes(t->count, (count - t->count) * n, vectors + t->count * n);
    copy_doubles(vectors, t->vectors, t->count * n);
    copy_doubles(sums, t->sums, t->count);
    copy_doubles(ages, t->ages, t->count);
    factor_vectors(n, count, count, vectors, transfer);
    free(t->vectors);
    t->count = count, t->vectors = vectors, t->sums = sums, t->ages = ages;
    return MSS_OK;
}

/* On a copy of the vectors, since a stop within the segment spoils them. */
static mss_status cross(ModeSearch *t, Segments *segments, Error *error) {
    size_t size = segments->propagator.group_size, i = t->crossed, group = i / size,
           n = segments->n;
    if (i % size == 0 && group) group_drop(segments, group - 1);
    TRY(reach_group(segments, group, error));
    TRY(group_hold(segments, group, error));
    SCOPED double *vectors = new_doubles(t->count, n + t->count);
    if (!vectors) return OUT_OF_MEMORY(error);
    double *transfer = vectors + t->count * n;
    copy_doubles(vectors, t->vectors, t->count * n);
    TRY(segment_tangent(segments, i, t->count, vectors, NULL, NULL, error));
    frame_project(&segments->groups[group].frames.at[i % size], t->count, vectors);
    factor_vectors(n, t->count, t->count, vectors, transfer);
    copy_doubles(t->vectors, vectors, t->count * n);
    for (size_t j = 0; j < t->count; j++)
        if (t->ages[j]++ > 0) t->sums[j] += log(fmax(transfer[j * t->count + j], 1e-100));
    t->crossed++;
    return MSS_OK;
}

typedef double GrowthOfMode(const void *context, size_t j);

/* The fewest of `count` modes whose last two decay by this share of the fastest growth, or 0. */
static size_t fewest_decaying(GrowthOfMode *growth, const void *context, size_t count,
                              double share) {
    double margin = share * fmax(growth(context, 0), CHAOTIC_GROWTH);
    size_t enough = count + 1;
    while (enough > 2 && growth(context, enough - 2) + growth(context, enough - 3) < -2 * margin)
        enough--;
    return enough > count ? 0 : enough;
}

static double growth_in_search(const void *context, size_t j) {
    const ModeSearch *t = context;
    return t->sums[j] / (t->ages[j] - 1);
}

static size_t longest_search(const Segments *segments) {
    return size_min(segments->count, LONGEST_MODE_SEARCH);
}

/* After each spell. Costly calls do not finish one in which the last two modes grow, nor take a
 * second to make sure: the march does that. */
static mss_status review(ModeSearch *t, const Segments *segments, Error *error) {
    bool costly = segments->propagator.costly_calls;
    size_t age = (size_t)t->ages[t->count - 1];
    bool grows = age > 1 && t->count > 1 && t->sums[t->count - 1] + t->sums[t->count - 2] > 0;
    if (age % MODE_SEARCH_SPELL && !(costly && grows)) return MSS_OK;
    size_t enough = fewest_decaying(growth_in_search, t, t->count, CLEAR_DECAY);
    t->modes = enough ? enough : more_than(segments, t->count);
    if (t->count < t->limit) t->modes = size_min(t->modes, t->limit);
    t->ended = enough ? costly || t->ages[enough - 1] >= 2 * MODE_SEARCH_SPELL
                      : t->modes == most_modes(segments) || (t->limit && t->modes > t->limit);
    return enough || t->ended ? MSS_OK : widen(t, segments->n, t->modes, error);
}

static mss_status go_on_searching(ModeSearch *t, Segments *segments, Method *method, Error *error) {
    const Control *control = segments->propagator.control;
    if (!t->count) TRY(widen(t, segments->n, t->modes, error));
    for (;;) {
        Load load = method ? nilss_load(&method->request, segments, t->count) : (Load){0};
        if (method && is_notable(method, load, LONGEST_MODE_SEARCH / 2))
            announce_load(method, load, "at least");
        TRY(cross(t, segments, error));
        meter_count(meter_of(control, MODE_SEARCH_PROGRESS), t->crossed, longest_search(segments));
        TRY(review(t, segments, error));
        t->ended |= t->crossed == longest_search(segments);
        if (t->ended) return MSS_OK;
        if (control_paused(control)) return PAUSED(error);
    }
}

/* Where calls are costly, the user's number is tried without a search. */
mss_status search_modes(const MethodRequest *request, Segments *segments, ModeSearch *search,
                        Method *method, Error *error) {
    size_t most = most_modes(segments);
    size_t least = size_min(request->config->settings.solver.modes, most);
    if (!search->count) {
        search->modes = size_min(request->modes ? request->modes : first_modes(request), most);
        search->ended =
            search->modes == most || request->modes || (least && segments->propagator.costly_calls);
    }
    mss_status status = search->ended ? MSS_OK : go_on_searching(search, segments, method, error);
    if (status == MSS_STOPPED) return status;
    for (size_t group = 0; group < segments->group_count; group++) group_drop(segments, group);
    if (status != MSS_OK) mode_search_free(search);
    search->modes = size_max(search->modes, least);
    return status;
}

mss_status mode_search_declare(ModeSearch *t, const Segments *segments, const Work *outer) {
    Work work = work_group(outer, NILSS_WORK "trial/");
    if ((work.resumed && segments->trajectory->earlier_count != segments->count) ||
        !work_has(&work, "sums", t->count))
        return MSS_OK;
    size_t count = declared_rows(&work, "sums", t->count);
    if (work_has(&work, "ended", t->ended)) work_flag(&work, "ended", &t->ended);
    work_count(&work, "modes", &t->modes, t->ended ? segments->n : count);
    work_count(&work, "crossed", &t->crossed, longest_search(segments) - !t->ended);
    TRY(work.status);
    if (!t->modes || !count || count > most_modes(segments)) return work_damaged(&work, "modes");
    if (work.resumed) TRY(widen(t, segments->n, count, work.error));
    work_array(&work, "vectors", SHAPE(count, segments->n), t->vectors);
    work_array(&work, "sums", SHAPE(count), t->sums);
    work_array(&work, "ages", SHAPE(count), t->ages);
    return work.status;
}

/* ---- Their growth in the march. */

/* The logarithm of mode j's growth in one stride. */
static double stride_growth(const March *m, size_t stride, size_t j) {
    return log(fmax(m->transfers[(stride * (m->modes + m->rights) + j) * m->modes + j], 1e-100));
}

/* The first tenth, and the first stride in any case, only align the modes. */
double mode_growth(const Nilss *s, size_t j) {
    const March *m = &s->march;
    size_t first = size_max(m->done / 10, m->done > 1);
    double sum = 0;
    for (size_t k = first; k < m->done; k++) sum += stride_growth(m, k, j);
    return sum / (double)(m->done - first);
}

static size_t lasting_modes(const Nilss *s) {
    size_t lasting = 0;
    for (size_t j = 0; j < s->march.modes; j++)
        lasting += mode_growth(s, j) > -BARE_DECAY * fabs(mode_growth(s, 0));
    return lasting;
}

static double growth_in_march(const void *context, size_t j) {
    return mode_growth(context, j);
}

bool march_is_search(const Nilss *s) {
    const MethodRequest *request = &s->base.request;
    return saves_calls(s) && !request->modes && !request->config->settings.solver.modes;
}

/* As a search it is judged in its first spell, and by the same rules. */
bool march_lacks_modes(const Nilss *s) {
    const March *m = &s->march;
    size_t last = m->modes - 1;
    if (!saves_calls(s) || m->done < 2 || m->modes >= most_modes(s->base.segments)) return false;
    if (march_is_search(s) && m->done == MODE_SEARCH_SPELL)
        return !fewest_decaying(growth_in_march, s, m->modes, CLEAR_DECAY);
    if (march_is_search(s) && m->done < MODE_SEARCH_SPELL)
        return mode_growth(s, last) + mode_growth(s, last - 1) > 0;
    return m->done % SMALLEST_GROUP == 0 && mode_growth(s, last) > 0 &&
           lasting_modes(s) == m->modes;
}

size_t modes_needed(const Nilss *s) {
    return march_lacks_modes(s) || lasting_modes(s) == s->march.modes
               ? more_than(s->base.segments, s->march.modes)
               : s->march.modes;
}

/* The margin is one for the noise of the growths, so it falls as the march goes on. */
size_t modes_worth_keeping(const Nilss *s) {
    const March *m = &s->march;
    size_t fewest = size_max(s->fewest_modes, FIRST_NILSS_MODES);
    if (!saves_calls(s) || s->base.request.config->settings.solver.modes || !m->done ||
        m->done % SMALLEST_GROUP || m->modes <= fewest)
        return m->modes;
    double noise = (CLEAR_DECAY - BARE_DECAY) * sqrt(MODE_SEARCH_SPELL / (double)m->done);
    size_t enough = fewest_decaying(growth_in_march, s, m->modes, BARE_DECAY + noise);
    return enough ? size_max(enough, fewest) : m->modes;
}

void announce_march(Nilss *s) {
    const MethodRequest *request = &s->base.request;
    const Segments *segments = s->base.segments;
    size_t modes = s->march.modes;
    if (segments->propagator.costly_calls && modes != first_modes(request))
        control_report(segments->propagator.control, MSS_NOTE,
                       "nilss takes %zu modes, so its perturbations need up to %zu calls", modes,
                       segments->count * (modes + s->march.rights));
    announce_load(&s->base, nilss_load(request, segments, modes), "about");
}

/* Without an adjoint no gradient is at hand. But its length is the root mean square of what it
 * gives along normal random vectors. */
mss_status probe_gradients(Nilss *s, Error *error) {
    const Segments *segments = s->base.segments;
    const Selection *selection = s->base.request.selection;
    size_t width = group_width(segments, FIRST_GROUP), all = segments->model->objective_count;
    if (!may_drift(segments)) return MSS_OK;
    SCOPED double *directions = new_doubles(width, segments->n);
    SCOPED Reading *readings = new_array(width * all, sizeof *readings);
    if (!directions || !readings) return OUT_OF_MEMORY(error);
    random_probes(0, width * segments->n, directions);
    stop_clocks(segments, width, directions);
    TRY(read_along(segments->trajectory->attractor, &segments->propagator, width,
                   segments->trajectory->states, directions, readings, error));
    for (size_t j = 0; j < selection->objective_count; j++) {
        double length = 0;
        for (size_t i = 0; i < width; i++)
            length = hypot(length, readings[i * all + selection->objectives[j]].whole);
        s->gradient_lengths[j] = isfinite(length) ? length / sqrt((double)width) : 0;
    }
    return MSS_OK;
}

mss_status examine_march(const Nilss *s, TextList *warnings, Error *error) {
    const Segments *segments = s->base.segments;
    const Selection *selection = s->base.request.selection;
    const March *m = &s->march;
    size_t given = s->base.request.config->settings.solver.modes, lasting = lasting_modes(s);
    if (given && given < m->modes && given < lasting)
        list_add(warnings,
                 "solver.modes = %zu is too few for nilss, since %zu directions do not clearly "
                 "decay. It has taken %zu; set that many, or auto",
                 given, lasting, m->modes);
    SCOPED double *table = new_doubles(m->done, size_max(m->modes, selection->objective_count));
    if (!table) return OUT_OF_MEMORY(error);
    if (segments->motion.kind == MOTION_CHAOTIC && segments->n <= LARGEST_SEARCHED_CHAOS) {
        for (size_t k = 0; k < m->done; k++)
            for (size_t j = 0; j < m->modes; j++) table[k * m->modes + j] = stride_growth(m, k, j);
        warn_of_bounded_growth(m->done, m->modes, table, warnings);
    }
    if (may_drift(segments)) {
        for (size_t j = 0; j < selection->objective_count; j++)
            for (size_t k = 0; k < m->done; k++) table[j * m->done + k] = s->gradient_lengths[j];
        warn_of_drift(&s->dilations, segments, selection, table, warnings);
    }
    return MSS_OK;
}
