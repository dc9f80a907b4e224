#include "config/state_file.h"

#include "base/memory.h"
#include "config/characters.h"
#include "config/npy.h"
#include "config/number_list.h"
#include "config/text_file.h"

InitialKind initial_kind(const char *value) {
    if (!value || strcmp(value, "random") == 0) return INITIAL_RANDOM;
    return value[0] == '/' ? INITIAL_FILE : INITIAL_LIST;
}

/* A size of 0 asks only for the count. */
static mss_status check_count(size_t found, size_t size, Error *error) {
    if (!size) return found ? MSS_OK : FAIL(error, MSS_INVALID, "has no values; give a state");
    if (found == size) return MSS_OK;
    return FAIL(error, MSS_INVALID,
                "has %zu value%s, but the model's state has %zu; give one row "
                "or column of exactly that many%s",
                found, found == 1 ? "" : "s", size,
                found > size ? ", without an index, a count or a time" : "");
}

static NumberList state_list(size_t size, double *state) {
    return (NumberList){.values = state, .capacity = size, .fortran = true, .pair = size == 2};
}

mss_status state_from_list(const char *list, size_t size, double *state, Error *error) {
    char *plain = strdup(list);
    if (!plain) return OUT_OF_MEMORY(error);
    make_plain(plain);
    NumberList numbers = state_list(size, state);
    mss_status status = number_list_add(&numbers, plain, error);
    free(plain);
    return status == MSS_OK ? check_count(numbers.count, size, error) : status;
}

/* The line without its comment, and without the `u0 =` of `u0 = [1 2 3]`. */
static const char *data_of(char *line) {
    make_plain(line);
    size_t end = strcspn(line, "#%!");
    bool percentage = end && line[end] == '%' && is_digit(line[end - 1]);
    if (!percentage && !is_error_cell(line + end)) line[end] = '\0';
    char *slashes = strstr(line, "//");
    if (slashes) *slashes = '\0';
    if (line[strspn(line, " ")] == ';' && !starts_with_number(line)) return "";
    const char *equals = strchr(line, '='), *bracket = strchr(line, '[');
    bool assignment = equals && bracket > equals && !starts_with_number(line) &&
                      strspn(equals + 1, " np.ary(") == (size_t)(bracket - equals - 1);
    return assignment ? bracket : line;
}

/* A spreadsheet that writes decimal commas separates its cells by semicolons, so that 1,5;2,5
 * has one reading. A column of 1,5 and 2,5 has two. */
static mss_status add_line(NumberList *list, const char *line, Error *error) {
    size_t before = list->count;
    mss_status status = number_list_add(list, line, error);
    if (!list->met_decimal_comma || before || !strchr(line, ';') || strpbrk(line, ".[("))
        return status;
    list->count = 0;
    list->comma_is_point = true;
    list->met_decimal_comma = false;
    return number_list_add(list, line, error);
}

/* Values are taken in order, so a header must not name a variable in another one's place. */
static mss_status check_header(const char *header, const char *const *variables, size_t size,
                               Error *error) {
    static const char separators[] = " \t,;\"'";
    size_t place = 0, misplaced = size;
    for (header += strspn(header, separators); *header; place++) {
        size_t length = strcspn(header, separators);
        size_t named = find_name(excerpt_of(header, length).text, variables, size);
        if (named == size) return MSS_OK;
        if (named != place) misplaced = size_min(misplaced, named);
        header += length + strspn(header + length, separators);
    }
    if (place != size || misplaced == size) return MSS_OK;
    return FAIL(
        error, MSS_INVALID,
        "the header has %s out of place; it is the model's variable %zu, so reorder the columns",
        variables[misplaced], misplaced + 1);
}

static mss_status read_lines(const char *name, char *text, const char *const *variables,
                             NumberList *list, Error *error) {
    size_t number = 1;
    const char *header = NULL; /* the last one, which may be a mistyped value */
    for (char *line; (line = next_line(&text)); number++) {
        const char *data = data_of(line);
        bool is_header = list->count == 0 && !starts_with_number(data);
        if (is_header && data[strspn(data, " ")]) header = data;
        mss_status status = is_header ? MSS_OK : add_line(list, data, error);
        if (status == MSS_OK) continue;
        error_prefix(error, "%s:%zu", name, number);
        return status;
    }
    mss_status status = check_count(list->count, list->capacity, error);
    if (status == MSS_OK && header && variables)
        status = check_header(header, variables, list->capacity, error);
    if (header && list->count < list->capacity)
        error_prefix(error, "%s, after the header '%s'", name, excerpt(header).text);
    else if (status != MSS_OK)
        error_prefix(error, "%s", name);
    return status;
}

static mss_status read_bytes(const char *name, const char *bytes, size_t count,
                             const char *const *variables, NumberList *list, Error *error) {
    mss_status status = refuse_other_formats(bytes, count, "state", error);
    if (is_npy(bytes, count)) {
        status = npy_read(bytes, count, list->capacity, list->values, &list->count, error);
    } else if (status == MSS_OK) {
        char *text;
        TRY(text_decode(name, bytes, count, &text, error));
        status = read_lines(name, text, variables, list, error);
        free(text);
        return status;
    }
    if (status == MSS_OK) status = check_count(list->count, list->capacity, error);
    if (status != MSS_OK) error_prefix(error, "%s", name);
    return status;
}

mss_status state_from_bytes(const char *name, const char *bytes, size_t count, size_t size,
                            double *state, Error *error) {
    NumberList list = state_list(size, state);
    return read_bytes(name, bytes, count, NULL, &list, error);
}

static mss_status read_file(const char *path, const char *const *variables, NumberList *list,
                            Error *error) {
    Text bytes = {0};
    mss_status status = file_read(path, &bytes, error);
    if (status == MSS_OK)
        status = read_bytes(path, bytes.data, bytes.length, variables, list, error);
    free(bytes.data);
    return status;
}

mss_status state_from_file(const char *path, size_t size, const char *const *variables,
                           double *state, Error *error) {
    NumberList list = state_list(size, state);
    return read_file(path, variables, &list, error);
}

mss_status state_count(const char *initial, size_t *count, Error *error) {
    NumberList list = state_list(0, NULL);
    if (initial_kind(initial) == INITIAL_FILE) {
        TRY(read_file(initial, NULL, &list, error));
    } else {
        /* 0,5 could be one number or two, and no size is there to decide. */
        TRY(number_list_add(&list, initial, error));
    }
    *count = list.count;
    return check_count(list.count, 0, error);
}
