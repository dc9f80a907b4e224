#include "store/manifest.h"

#include "base/memory.h"

enum { LONGEST_MANIFEST = 1 << 20 };

/* Release 1.0.0 wrote no manifest, and these are all the datasets that it could write. The table
 * describes the past, so a new dataset never belongs in it. */
static const struct {
    const char *group, *names;
} UNLISTED[] = {
    {"", "config"},
    {"/forcing", "b done g g0"},
    {"/lyapunov", "exponents horizon kaplan_yorke positive standard_error"},
    {"/model", "fingerprint grid_fields grid_nodes name objectives parameter_values parameters "
               "variables"},
    {"/operator", "B Q rank type"},
    {"/points", "applications converged gamma iterations mean mean_error members sensitivity "
                "standard_error status warnings"},
    {"/preconditioner", "U modes sigma"},
    {"/progress", "applications"},
    {"/result", "applications converged gamma iterations mean mean_error members objectives "
                "parameters sensitivity shares standard_error warnings"},
    {"/result/gamma_curve", "gamma sensitivity standard_error"},
    {"/solution", "form v w"},
    {"/solver", "gammas histories history_lengths method residuals rights solutions solved"},
    {"/solver/cg", "basis direction product residual"},
    {"/spectrum", "condition_numbers eigenvalues_S eigenvalues_preconditioned extremes "
                  "extremes_settled picard sigma_A sigma_segments truncated_sensitivity"},
    {"/study", "applications gamma iterations mean messages parameters sensitivity standard_error "
               "status values"},
    {"/sweeps", "group_steps integrals mismatches reference steps"},
    {"/trajectory", "fixed_steps natural_segment next_steps reference segment segment_count spinup "
                    "spinup_done spinup_state states stepper stiff time"},
    {"/verify", "finite_difference finite_difference_error horizon step trajectories verdict"},
    {"/verify/windows", "length magnitude mean standard_error"}};

/* The length of the name that starts here if it is a number, and otherwise 0. */
static size_t number_length(const char *name) {
    size_t length = strspn(name, "0123456789");
    return !name[length] || name[length] == '/' ? length : 0;
}

/* A name that is a number becomes "#". That keeps the list of a study within the 64 KiB that
 * h5repack allows an attribute. */
static char *pattern_of(const char *path) {
    Text pattern = {0};
    for (const char *next = path; *next;) {
        size_t digits = number_length(next + 1), length = 1 + strcspn(next + 1, "/");
        text_append(&pattern, digits ? "/#" : next, digits ? 2 : length);
        next += length;
    }
    return text_take(&pattern);
}

bool manifest_write(hid_t file, const Entry *entries, size_t count) {
    TextList seen = {0};
    Text lines = {0};
    for (size_t i = 0; i < count && !seen.failed; i++) {
        char *pattern = pattern_of(entries[i].path);
        seen.failed = !pattern;
        if (pattern &&
            find_name(pattern, (const char *const *)seen.items, seen.count) == seen.count) {
            list_add(&seen, "%s", pattern);
            text_printf(&lines, "%s\n", pattern);
        }
        free(pattern);
    }
    char *text = text_take(&lines);
    hid_t type = H5Tcopy(H5T_C_S1);
    bool ok = text && !seen.failed && type >= 0 && H5Tset_size(type, strlen(text) + 1) >= 0 &&
              attribute_write(file, MANIFEST_ATTRIBUTE, type, text);
    hdf5_close(type);
    free(text);
    list_free(&seen);
    return ok;
}

static void add_words(TextList *list, const char *prefix, const char *words) {
    static const char spaces[] = " \n";
    for (const char *next = words; *(next += strspn(next, spaces)); next += strcspn(next, spaces))
        list_add(list, "%s%.*s", prefix, (int)strcspn(next, spaces), next);
}

static void add_unlisted(TextList *manifest) {
    static const char *const places[] = {"", "/active/#"};
    for (size_t place = 0; place < sizeof places / sizeof *places; place++)
        for (size_t i = 0; i < sizeof UNLISTED / sizeof *UNLISTED; i++) {
            char *prefix = format_string("%s%s/", places[place], UNLISTED[i].group);
            if (prefix) add_words(manifest, prefix, UNLISTED[i].names);
            manifest->failed |= !prefix;
            free(prefix);
        }
}

static bool add_listed(hid_t file, TextList *manifest) {
    hid_t attribute = H5Aopen(file, MANIFEST_ATTRIBUTE, H5P_DEFAULT);
    hid_t space = H5Aget_space(attribute), type = H5Aget_type(attribute);
    size_t size = H5Tget_size(type);
    bool ok = H5Sget_simple_extent_npoints(space) == 1 && H5Tget_class(type) == H5T_STRING &&
              H5Tis_variable_str(type) == 0 && size <= LONGEST_MANIFEST;
    char *text = ok ? new_array(size + 1, 1) : NULL;
    manifest->failed |= ok && !text;
    if (text) ok = H5Aread(attribute, type, text) >= 0;
    if (text && ok) add_words(manifest, "", text);
    free(text);
    hdf5_close(type);
    hdf5_close(space);
    hdf5_close(attribute);
    return ok;
}

mss_status manifest_read(hid_t file, TextList *manifest, Error *error) {
    htri_t listed = has_own_attribute(file, MANIFEST_ATTRIBUTE);
    if (listed < 0 || (listed && !add_listed(file, manifest)))
        return UNUSABLE(error, "the attribute " MANIFEST_ATTRIBUTE, "is damaged");
    if (!listed) add_unlisted(manifest);
    return manifest->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

static PathOwner match(const char *pattern, const char *path) {
    while (*path) {
        size_t digits = *pattern == '#' ? number_length(path) : 0;
        if (!digits && *pattern != *path) return USERS_PATH;
        path += digits ? digits : 1;
        pattern++;
    }
    return !*pattern ? OWN_DATASET : *pattern == '/' ? OWN_GROUP : USERS_PATH;
}

PathOwner manifest_owner(const TextList *manifest, const char *path) {
    PathOwner owner = USERS_PATH;
    for (size_t i = 0; i < manifest->count && owner == USERS_PATH; i++)
        owner = match(manifest->items[i], path);
    return owner;
}
