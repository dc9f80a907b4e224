/* The results as one JSON object. What is unknown or not finite is null. */
#include <math.h>
#include <string.h>

#include "cli/results.h"

/* The length of the valid UTF-8 sequence that starts here, or 0. */
static size_t sequence_length(const unsigned char *s) {
    size_t length = s[0] < 0xC2 ? 0 : s[0] < 0xE0 ? 2 : s[0] < 0xF0 ? 3 : s[0] < 0xF5 ? 4 : 0;
    for (size_t i = 1; i < length; i++)
        if ((s[i] & 0xC0) != 0x80) return 0;
    bool overlong = (s[0] == 0xE0 && s[1] < 0xA0) || (s[0] == 0xF0 && s[1] < 0x90);
    bool unassignable = (s[0] == 0xED && s[1] > 0x9F) || (s[0] == 0xF4 && s[1] > 0x8F);
    return overlong || unassignable ? 0 : length;
}

static void put_span(const char *text, size_t length) {
    putchar('"');
    for (const unsigned char *s = (const unsigned char *)text, *stop = s + length; s < stop; s++) {
        size_t sequence = sequence_length(s);
        if (sequence)
            s += fwrite(s, 1, sequence, stdout) ? sequence - 1 : 0;
        else if (*s == '"' || *s == '\\')
            printf("\\%c", *s);
        else if (*s < 0x20 || *s > 0x7E) /* a stray byte as Python's os.fsdecode has it */
            printf("\\u%04x", *s > 0x7F ? 0xDC00U + *s : *s);
        else
            putchar(*s);
    }
    putchar('"');
}

static void put_text(const char *text) {
    if (text)
        put_span(text, strlen(text));
    else
        fputs("null", stdout);
}

static void put_number(double value) {
    if (isfinite(value))
        printf("%.17g", value);
    else
        fputs("null", stdout);
}

static void put_flag(bool flag) {
    fputs(flag ? "true" : "false", stdout);
}

/* ---- Objects and lists */

typedef struct {
    const Results *r;
    bool empty; /* the innermost open object or list, so far */
} Json;

static void begin(Json *json, char bracket) {
    putchar(bracket);
    json->empty = true;
}

static void end(Json *json, char bracket) {
    putchar(bracket);
    json->empty = false;
}

static void next_element(Json *json) {
    if (!json->empty) fputs(", ", stdout);
    json->empty = false;
}

static void next_key(Json *json, const char *name) {
    next_element(json);
    put_text(name);
    fputs(": ", stdout);
}

static void add_number(Json *json, const char *name, double value) {
    next_key(json, name);
    put_number(value);
}

/* ---- Fields, as the table of results describes them */

typedef struct {
    const char *path;
    OutputKind kind;
    bool blank;
} Field;

static void put_value(const Results *r, Field field, size_t index) {
    if (field.blank)
        put_text(NULL);
    else if (field.kind == AS_WORD)
        put_text(mss_text(r->job, field.path, index));
    else if (field.kind == AS_FLAG)
        put_flag(number_at(r, field.path, index) == 1);
    else
        put_number(number_at(r, field.path, index));
}

/* Each axis is an object, such as {OBJECTIVE: {PARAMETER: x}}. */
static void put_row(Json *json, Field field, unsigned axes, size_t row) {
    if (!axes) {
        put_value(json->r, field, row);
        return;
    }
    unsigned outer = axes & -axes;
    FactId names = outer == BY_OBJECTIVE   ? FACT_OBJECTIVES
                   : outer == BY_PARAMETER ? FACT_PARAMETERS
                   : outer == BY_SWEPT     ? FACT_SWEPT_NAMES
                                           : FACT_STAGES;
    begin(json, '{');
    for (size_t i = 0, count = fact_count(json->r, names); i < count; i++) {
        next_key(json, fact_text(json->r, names, i));
        put_row(json, field, axes - outer, row * count + i);
    }
    end(json, '}');
}

static void add_fact(Json *json, FactId fact, size_t row) {
    Field field = {fact_path(fact), FACTS[fact].kind, false};
    next_key(json, FACTS[fact].field);
    if (FACTS[fact].axes != BY_PLACE) {
        put_row(json, field, FACTS[fact].axes, row);
        return;
    }
    begin(json, '[');
    for (size_t i = 0, count = fact_count(json->r, fact); i < count; i++) {
        next_element(json);
        put_value(json->r, field, i);
    }
    end(json, ']');
}

static void add_facts(Json *json, FactId first, FactId last, size_t row) {
    for (FactId fact = first; fact <= last; fact++)
        if (FACTS[fact].field) add_fact(json, fact, row);
}

/* The others come with the first. */
static void add_if_present(Json *json, FactId first, FactId last) {
    if (fact_count(json->r, first)) add_facts(json, first, last, 0);
}

static void add_outputs(Json *json, size_t point) {
    const Results *r = json->r;
    unsigned unmet = (r->swept ? 0 : IF_SWEPT) | (r->runs ? 0 : IF_STUDY) |
                     (r->options->command == MSS_VERIFY ? 0 : IF_VERIFYING);
    for (OutputId output = 0; output < OUTPUT_COUNT; output++) {
        if (!(OUTPUTS[output].shown & IN_JSON) || OUTPUTS[output].shown & unmet) continue;
        Field field = {r->paths[output].text, OUTPUTS[output].kind, is_blank(r, point, output)};
        next_key(json, OUTPUTS[output].name);
        if (output == OUTPUT_STATUS)
            put_text(point_word(r, point, output, 0));
        else
            put_row(json, field, OUTPUTS[output].axes, point);
    }
    add_number(json, OUTPUTS[OUTPUT_ACCURACY].name, point_accuracy(r, point));
    next_key(json, "finished");
    put_flag(is_finished(r, point));
}

/* ---- What each command shows */

static void add_file(Json *json) {
    next_key(json, "file");
    put_text(json->r->file);
}

static void add_warnings(Json *json, size_t point) {
    const Results *r = json->r;
    FactId fact = r->swept ? FACT_POINT_WARNINGS : FACT_WARNINGS;
    next_key(json, fact_name(fact));
    begin(json, '[');
    for (size_t i = point; i < (r->swept ? point + 1 : fact_count(r, fact)); i++)
        for (const char *line = fact_text(r, fact, i); line && *line;) {
            size_t length = strcspn(line, "\n");
            next_element(json);
            put_span(line, length);
            line += length + (line[length] == '\n');
        }
    end(json, ']');
}

static void add_point(Json *json, size_t point) {
    if (json->r->swept) add_fact(json, FACT_SWEPT_VALUES, point);
    add_outputs(json, point);
    add_warnings(json, point);
    add_file(json);
}

static void add_window(Json *json, size_t window) {
    add_facts(json, FACT_WINDOW_LENGTH, FACT_WINDOW_MAGNITUDE, window);
}

static void add_check(Json *json, size_t check) {
    next_key(json, "passed");
    put_flag(check_passed(json->r, check));
    add_facts(json, FACT_CHECK_CALLBACK, FACT_CHECK_TOLERANCE, check);
}

/* Only a sweep, which may be long, is broken into lines. */
static void add_objects(Json *json, const char *name, size_t count,
                        void (*fill)(Json *json, size_t index)) {
    next_key(json, name);
    begin(json, '[');
    for (size_t i = 0; i < count; i++) {
        if (json->r->swept)
            fputs(i ? ",\n" : "\n", stdout);
        else
            next_element(json);
        begin(json, '{');
        fill(json, i);
        end(json, '}');
    }
    end(json, ']');
}

static void add_spectra(Json *json) {
    next_key(json, "spectrum");
    begin(json, '{');
    for (size_t k = 0; k < SPECTRA; k++) {
        next_key(json, SPECTRUM_NAMES[k]);
        begin(json, '{');
        add_number(json, "largest", fact_number(json->r, FACT_EXTREMES, 2 * k));
        add_number(json, "smallest", fact_number(json->r, FACT_EXTREMES, 2 * k + 1));
        add_fact(json, FACT_CONDITION_NUMBER, k);
        next_key(json, "settled");
        put_flag(extremes_settled(json->r, k));
        end(json, '}');
    }
    end(json, '}');
}

static void add_sensitivities(Json *json) {
    const Results *r = json->r;
    if (r->swept)
        add_objects(json, "points", r->points, add_point);
    else
        add_point(json, 0);
    if (!r->runs) add_facts(json, FACT_SEGMENT, FACT_METHOD, 0);
    add_if_present(json, FACT_MODES, FACT_MODES);
    add_if_present(json, FACT_INTERVALS, FACT_ALPHA);
    size_t windows = fact_count(r, FACT_WINDOW_LENGTH);
    if (r->options->command == MSS_VERIFY && windows)
        add_objects(json, "windows", windows, add_window);
    if (r->options->command == MSS_SPECTRUM) add_spectra(json);
}

static void add_lyapunov(Json *json) {
    const Results *r = json->r;
    add_facts(json, FACT_EXPONENTS, FACT_EXPONENT_HORIZON, 0);
    add_file(json);
    if (!fact_count(r, FACT_VECTOR_STATES)) return;
    size_t count = fact_count(r, FACT_VECTORS) / fact_count(r, FACT_VECTOR_STATES);
    next_key(json, fact_name(FACT_VECTORS));
    begin(json, '{');
    add_number(json, "count", (double)count);
    add_number(json, "checkpoints", (double)fact_count(r, FACT_VECTOR_TIMES));
    add_facts(json, FACT_VECTORS, FACT_WHY_NO_ANGLES, 0);
    end(json, '}');
}

static void add_fit(Json *json) {
    const Results *r = json->r;
    add_facts(json, FACT_FITTED, FACT_FIT_FINISHED, 0);
    if (fact_count(r, FACT_CORRELATION)) {
        next_key(json, fact_name(FACT_CORRELATION));
        begin(json, '{');
        for (size_t p = 0; p < r->parameters; p++) {
            next_key(json, fact_text(r, FACT_PARAMETERS, p));
            put_row(json, (Field){fact_path(FACT_CORRELATION), AS_REAL, false}, BY_PARAMETER, p);
        }
        end(json, '}');
    }
    add_warnings(json, 0);
    add_file(json);
}

void print_json(const Results *r) {
    mss_command command = r->options->command;
    Json json = {.r = r};
    begin(&json, '{');
    if (command == MSS_CHECK)
        add_objects(&json, "checks", fact_count(r, FACT_CHECK_CALLBACK), add_check);
    else if (command == MSS_COMPILE)
        add_fact(&json, FACT_COMPILED_FILES, 0);
    else if (command == MSS_LYAPUNOV)
        add_lyapunov(&json);
    else if (command == MSS_FIT)
        add_fit(&json);
    else
        add_sensitivities(&json);
    add_if_present(&json, FACT_CALLS, FACT_CALLS);
    if (r->options->timing) add_fact(&json, FACT_SECONDS, 0);
    end(&json, '}');
    putchar('\n');
}
