#include "config/config.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/input_file.h"
#include "config/targets.h"

/* ---- What a user's spelling of a section or a key means */

/* A section whose keys are the user's own names. */
typedef struct {
    const char *name;
    size_t offset; /* of its SourceSection in Config */
    ValueStyle style;
    unsigned affects;
} FreeSection;

static const FreeSection free_sections[] = {
    {"parameters", offsetof(Config, parameters), STYLE_SINGLE, AFFECTS_NOTHING},
    {"equations", offsetof(Config, equations), STYLE_SINGLE, AFFECTS_PHYSICS},
    {"objectives", offsetof(Config, objectives), STYLE_SINGLE, AFFECTS_PHYSICS},
    {"symmetries", offsetof(Config, symmetries), STYLE_SINGLE, AFFECTS_PHYSICS},
    {"conserved", offsetof(Config, conserved), STYLE_SINGLE, AFFECTS_PHYSICS},
    {"indices", offsetof(Config, indices), STYLE_SINGLE, AFFECTS_PHYSICS},
    {"boundaries", offsetof(Config, boundaries), STYLE_SINGLE, AFFECTS_PHYSICS},
    {"initial", offsetof(Config, initial), STYLE_SINGLE, AFFECTS_PHYSICS},
    {"data", offsetof(Config, data), STYLE_PATH, AFFECTS_NOTHING},
    {"sweep", offsetof(Config, sweep), STYLE_NUMBERS, AFFECTS_STUDY},
    {"targets", offsetof(Config, targets), STYLE_SINGLE, AFFECTS_GOAL},
    {"bounds", offsetof(Config, bounds), STYLE_SINGLE, AFFECTS_GOAL},
};
enum { FREE_SECTION_COUNT = sizeof free_sections / sizeof *free_sections };

static SourceSection *lines_of(const Config *config, const FreeSection *section) {
    return (SourceSection *)((char *)config + section->offset);
}

typedef struct {
    char name[16];           /* empty before the first header */
    const FreeSection *free; /* NULL for a section of the table */
} ConfigSection;

static ConfigSection section_of_key(const Key *key) {
    ConfigSection section = {.free = NULL};
    memcpy(section.name, key->name, size_min(strcspn(key->name, "."), sizeof section.name - 1));
    return section;
}

/* Counts through the section of each key, and then the free ones. */
static ConfigSection section_at(size_t index) {
    if (index < config_key_count) return section_of_key(&config_keys[index]);
    ConfigSection section = {.free = &free_sections[index - config_key_count]};
    snprintf(section.name, sizeof section.name, "%s", section.free->name);
    return section;
}

/* Whether `candidate` is strictly nearer to what was typed than `best`. */
static bool is_nearer(const char *typed, const char *candidate, const char *best) {
    return nearest_name(typed, (const char *[]){best, candidate}, 2) != best;
}

static mss_status section_find(const char *typed, ConfigSection *section, Error *error) {
    ConfigSection nearest = section_at(0);
    for (size_t i = 0; i < config_key_count + FREE_SECTION_COUNT; i++) {
        ConfigSection candidate = section_at(i);
        if (is_nearer(typed, candidate.name, nearest.name)) nearest = candidate;
        if (!same_word(typed, candidate.name)) continue;
        *section = candidate;
        return MSS_OK;
    }
    return FAIL(error, MSS_INVALID, "unknown section; did you mean [%s]?", nearest.name);
}

static bool belongs_to(const Key *key, const ConfigSection *section) {
    return strcmp(section_of_key(key).name, section->name) == 0;
}

/* A key that starts with what was typed (tol, max_iter) is nearest of all. */
static bool is_abbreviation(const char *typed, const Key *key) {
    return strlen(typed) >= 3 && strncasecmp(typed, key_short_name(key), strlen(typed)) == 0;
}

/* Another section's key is offered only if it is nearer than each of this section's. */
static const Key *nearest_key(const ConfigSection *section, const char *typed) {
    const Key *nearest = NULL;
    for (int own = 1; own >= 0; own--)
        for (const Key *key = config_keys; key < config_keys + config_key_count; key++) {
            if (belongs_to(key, section) != own) continue;
            if (is_abbreviation(typed, key)) return key;
            if (!nearest || is_nearer(typed, key_short_name(key), key_short_name(nearest)))
                nearest = key;
        }
    return nearest ? nearest : config_keys;
}

static mss_status key_find(const ConfigSection *section, const char *typed, const Key **key,
                           Error *error) {
    for (size_t i = 0; i < config_key_count; i++) {
        if (!same_word(typed, key_short_name(&config_keys[i])) ||
            !belongs_to(&config_keys[i], section))
            continue;
        *key = &config_keys[i];
        return MSS_OK;
    }
    const char *dot = strrchr(typed, '.');
    const Key *nearest = nearest_key(section, dot ? dot + 1 : typed);
    const char *fault = section->name[0] ? "unknown key" : "a key without its section";
    if (belongs_to(nearest, section))
        return FAIL(error, MSS_INVALID, "%s; did you mean %s?", fault, nearest->name);
    return FAIL(error, MSS_INVALID, "%s; did you mean %s (%s under [%s])?", fault, nearest->name,
                key_short_name(nearest), section_of_key(nearest).name);
}

SourceLine *line_find(const SourceSection *lines, const char *key) {
    for (size_t i = 0; i < lines->count; i++)
        if (same_without_blanks(lines->lines[i].key, key)) return &lines->lines[i];
    return NULL;
}

/* ---- Reading */

static const char command_line[] = "command line";

/* One "key = value" on its way into the config. */
typedef struct {
    const char *file;
    size_t line_number; /* 0 on the command line */
    ConfigSection section;
    const Key *key; /* NULL in a free section */
    IniLine ini;
} Assignment;

mss_status config_init(Config *config, Error *error) {
    *config = (Config){0};
    for (size_t i = 0; i < config_key_count; i++)
        TRY(value_set(&config->settings, &config_keys[i], "", NULL, NULL, error));
    return MSS_OK;
}

static void line_free(SourceLine *line) {
    free(line->key);
    free(line->value);
    free(line->file);
}

static void lines_free(SourceSection *lines) {
    for (size_t i = 0; i < lines->count; i++) line_free(&lines->lines[i]);
    free(lines->lines);
}

void config_free(Config *config) {
    for (size_t i = 0; i < config_key_count; i++) value_free(&config->settings, &config_keys[i]);
    for (size_t i = 0; i < FREE_SECTION_COUNT; i++) lines_free(lines_of(config, &free_sections[i]));
    lines_free(&config->given);
    free(config->file);
    *config = (Config){0};
}

/* Puts the line in place of `old`, or last; an empty value removes `old`. There is room. */
static void store_line(SourceSection *lines, SourceLine *old, SourceLine line) {
    if (old) line_free(old);
    if (line.value[0]) {
        *(old ? old : &lines->lines[lines->count++]) = line;
        return;
    }
    line_free(&line);
    if (old) memmove(old, old + 1, (size_t)(lines->lines + --lines->count - old) * sizeof *old);
}

/* A swept key is matched against a parameter's name, which is F[2,3] and never F[2, 3]. */
static void close_up_indices(char *key) {
    char *kept = strchr(key, '[');
    if (!kept) return;
    for (const char *next = kept; *next; next++)
        if (*next != ' ') *kept++ = *next;
    *kept = '\0';
}

/* Formulas are replaced by their values. */
static mss_status sweep_line_resolve(FormulaEvaluator *evaluate, SourceLine *line, Error *error) {
    SCOPED double *values = NULL;
    size_t count;
    if (config_sweep_values(line, &values, &count, error) == MSS_OK) return MSS_OK;
    SCOPED char *typed = line->value;
    line->value = NULL;
    TRY(replace_formulas(evaluate, typed, false, &line->value, error));
    return config_sweep_values(line, &values, &count, error);
}

/* The last step that can fail, so that a failure changes nothing. */
static mss_status apply_value(Config *config, const Assignment *assignment, SourceLine *line,
                              Error *error) {
    if (assignment->key)
        return value_set(&config->settings, assignment->key, line->value,
                         line->line ? line->file : NULL, config->evaluate, error);
    if (!line->value[0]) return MSS_OK;
    const SourceSection *lines = lines_of(config, assignment->section.free);
    if (lines == &config->targets) return target_line_resolve(config->evaluate, line, error);
    if (lines == &config->bounds) return bounds_line_resolve(config->evaluate, line, error);
    if (lines == &config->sweep) return sweep_line_resolve(config->evaluate, line, error);
    if (lines == &config->data) return data_line_resolve(line, error);
    return refuse_decimal_comma(line->value, error);
}

static mss_status assign(Config *config, const Assignment *assignment, Error *error) {
    const IniLine *ini = &assignment->ini;
    const char *key = assignment->key ? assignment->key->name : ini->name;
    SourceSection *lines =
        assignment->key ? &config->given : lines_of(config, assignment->section.free);
    SourceLine *grown = realloc(lines->lines, (lines->count + 1) * sizeof *grown);
    if (!grown) return OUT_OF_MEMORY(error);
    lines->lines = grown;

    SourceLine *old = line_find(lines, key);
    if (old && old->line && assignment->line_number && strcmp(old->file, assignment->file) == 0)
        return FAIL(error, MSS_INVALID, "repeated key, already set on line %zu; remove one of them",
                    old->line);
    SourceLine line = {.key = strdup(key),
                       .value = strdup(ini->value),
                       .file = strdup(assignment->file),
                       .line = assignment->line_number,
                       .key_column = ini->name_column,
                       .value_column = ini->value_column};
    if (line.key && (lines == &config->sweep || lines == &config->bounds))
        close_up_indices(line.key);
    mss_status status = line.key && line.value && line.file
                            ? apply_value(config, assignment, &line, error)
                            : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        store_line(lines, old, line);
    else
        line_free(&line);
    return status;
}

/* Finds the key that the line names, and the style of its value. */
static mss_status find_target(Assignment *assignment, ValueStyle *style, Error *error) {
    const FreeSection *free_section = assignment->section.free;
    if (!free_section)
        TRY(key_find(&assignment->section, assignment->ini.name, &assignment->key, error));
    *style = free_section ? free_section->style : value_style(assignment->key);
    return MSS_OK;
}

static void blame_assignment(const Assignment *assignment, Error *error) {
    const IniLine *ini = &assignment->ini;
    const char *section = assignment->section.name;
    if (assignment->key)
        error_prefix(error, "%s", assignment->key->name);
    else if (ini->kind == LINE_SECTION)
        error_prefix(error, "[%s]", excerpt(ini->name).text);
    else if (ini->kind == LINE_KEY)
        error_prefix(error, "%s%s%s", section, *section ? "." : "", excerpt(ini->name).text);
    blame_file(assignment->file, assignment->line_number, error);
}

static mss_status read_line(Config *config, Assignment *assignment, const char *text,
                            Error *error) {
    IniLine *ini = &assignment->ini;
    TRY(ini_read_name(ini, text, error));
    if (ini->kind == LINE_EMPTY) return MSS_OK;
    if (ini->kind == LINE_SECTION) return section_find(ini->name, &assignment->section, error);
    ValueStyle style;
    TRY(find_target(assignment, &style, error));
    TRY(ini_read_value(ini, style, error));
    return assign(config, assignment, error);
}

mss_status config_read_bytes(Config *config, const char *name, const char *bytes, size_t count,
                             Error *error) {
    char *text = NULL;
    if (!config->file) config->file = strdup(name);
    if (!config->file) return OUT_OF_MEMORY(error);
    mss_status status = text_decode(bytes, count, &text, error);
    if (status != MSS_OK) blame_file(name, 0, error);
    Assignment assignment = {.file = name};
    for (char *rest = text, *line; status == MSS_OK && (line = next_line(&rest));) {
        assignment.line_number++;
        assignment.key = NULL;
        status = read_line(config, &assignment, line, error);
        if (status != MSS_OK) blame_assignment(&assignment, error);
        ini_line_free(&assignment.ini);
    }
    free(text);
    return status;
}

mss_status config_read_file(Config *config, const char *path, Error *error) {
    SCOPED_BY(text_free) Text bytes = {0};
    TRY(file_read(path, &bytes, error));
    return config_read_bytes(config, path, bytes.data, bytes.length, error);
}

/* Finds the section of "section.key", if it has one, and moves *key past it. */
static mss_status take_section(const char **key, ConfigSection *section, Error *error) {
    const char *dot = strchr(*key, '.');
    if (!dot) return MSS_OK;
    const char *start = *key + strspn(*key, " ");
    mss_status status = section_find(excerpt_of(start, (size_t)(dot - start)).text, section, error);
    if (status != MSS_OK) error_prefix(error, "%s", excerpt(*key).text);
    *key = dot + 1;
    return status;
}

static mss_status set_pair(Config *config, Assignment *assignment, const char *key,
                           const char *value, Error *error) {
    ValueStyle style;
    TRY(take_section(&key, &assignment->section, error));
    TRY(ini_take_name(&assignment->ini, key, error));
    TRY(find_target(assignment, &style, error));
    TRY(ini_take_value(&assignment->ini, value, style, error));
    return assign(config, assignment, error);
}

mss_status config_set(Config *config, const char *key, const char *value, Error *error) {
    Assignment assignment = {.file = command_line};
    mss_status status = set_pair(config, &assignment, key, value ? value : "", error);
    if (status != MSS_OK) blame_assignment(&assignment, error);
    ini_line_free(&assignment.ini);
    return status;
}

/* The command line wins over the table, and the table over a stored config. */
static mss_status add_target(void *context, const SourceLine *row, Error *error) {
    Config *config = context;
    const SourceLine *old = line_find(&config->targets, row->key);
    if (old && !old->line) return MSS_OK;
    Assignment assignment = {row->file, row->line,
                             .ini = {LINE_KEY, row->key, .value = row->value}};
    TRY(section_find("targets", &assignment.section, error));
    mss_status status =
        old && strcmp(old->file, row->file) != 0 && strcmp(old->file, "/config") != 0
            ? FAIL(error, MSS_INVALID, "already set on line %zu of %s; remove one of them",
                   old->line, old->file)
            : assign(config, &assignment, error);
    if (status != MSS_OK) blame_assignment(&assignment, error);
    return status;
}

mss_status config_load_targets(Config *config, Error *error) {
    if (!config->settings.fit.targets) return MSS_OK;
    TRY(targets_from_file(config->settings.fit.targets, add_target, config, error));
    return config_set(config, "fit.targets", "", error);
}

void config_blame(const Config *config, const char *key, Error *error) {
    const char *name = key;
    ConfigSection section = {.free = NULL};
    Error ignored;
    bool free_form = take_section(&name, &section, &ignored) == MSS_OK && section.free;
    const SourceLine *line = free_form ? line_find(lines_of(config, section.free), name)
                                       : line_find(&config->given, key);
    error_prefix(error, "%s", key);
    if (line || config->file)
        blame_file(line ? line->file : config->file, line ? line->line : 0, error);
}

mss_status require_equal_directions(const Config *config, Error *error) {
    const Settings *s = &config->settings;
    size_t directions = size_max(s->model.shape.count, 1);
    size_t lengths = s->model.lengths.count, boundaries = s->model.boundaries.count;
    const char *plural = directions > 1 ? "s" : "";
    if (lengths > 1 && lengths != directions)
        return BLAME(config, "model.length", error,
                     "has %zu numbers, and model.n gives %zu direction%s; give one length, or one "
                     "for each direction, with a decimal point and no decimal comma",
                     lengths, directions, plural);
    if (boundaries > 1 && boundaries != directions)
        return BLAME(config, "model.boundary", error,
                     "has %zu words, and model.n gives %zu direction%s; give one word, or one for "
                     "each direction. Ends that differ go under [boundaries]",
                     boundaries, directions, plural);
    return MSS_OK;
}

static bool has_word(const char *text, const char *word) {
    for (const char *at = text; (at = strstr(at, word)); at++)
        if ((at == text || !isalnum((unsigned char)at[-1])) &&
            !isalnum((unsigned char)at[strlen(word)]))
            return true;
    return false;
}

bool config_mentions(const Config *config, const char *name) {
    for (size_t i = 0; i < FREE_SECTION_COUNT; i++) {
        const SourceSection *lines = lines_of(config, &free_sections[i]);
        for (size_t k = 0; free_sections[i].style == STYLE_SINGLE && k < lines->count; k++)
            if (has_word(lines->lines[k].key, name) || has_word(lines->lines[k].value, name))
                return true;
    }
    return false;
}

/* ---- Writing and comparing */

static void write_header(Text *text, const char *section) {
    text_printf(text, "%s[%s]\n", text->length ? "\n" : "", section);
}

char *config_write(const Config *config) {
    Text text = {0};
    ConfigSection current = {.free = NULL};
    for (const Key *key = config_keys; key < config_keys + config_key_count; key++) {
        ConfigSection section = section_of_key(key);
        if (strcmp(section.name, current.name) != 0) write_header(&text, section.name);
        current = section;
        ValueBuffer buffer;
        const char *value = value_text(&config->settings, key, &buffer);
        if (value) ini_write(&text, key_short_name(key), value);
    }
    for (size_t i = 0; i < FREE_SECTION_COUNT; i++) {
        const SourceSection *lines = lines_of(config, &free_sections[i]);
        if (lines->count) write_header(&text, free_sections[i].name);
        for (size_t j = 0; j < lines->count; j++)
            ini_write(&text, lines->lines[j].key, lines->lines[j].value);
    }
    return text_take(&text);
}

mss_status config_copy(Config *copy, const Config *config, Error *error) {
    TRY(config_init(copy, error));
    copy->arrays = config->arrays;
    SCOPED char *text = config_write(config);
    if (!text) return OUT_OF_MEMORY(error);
    return config_read_bytes(copy, "the config", text, strlen(text), error);
}

/* In a list a blank may be all that tells "1 2" from "12". */
static bool same_value(const char *a, const char *b, ValueStyle style) {
    if (!same_without_blanks(a, b)) return false;
    while (style == STYLE_NUMBERS && *a) {
        size_t length = strcspn(a, " ,;:[]");
        if (length != strcspn(b, " ,;:[]")) return false;
        a += length + strspn(a + length, " ,;:[]");
        b += length + strspn(b + length, " ,;:[]");
    }
    return true;
}

static bool same_lines(const SourceSection *a, const SourceSection *b, ValueStyle style) {
    if (a->count != b->count) return false;
    for (size_t i = 0; i < a->count; i++)
        if (!same_without_blanks(a->lines[i].key, b->lines[i].key) ||
            !same_value(a->lines[i].value, b->lines[i].value, style))
            return false;
    return true;
}

unsigned config_changes(const Config *before, const Config *after) {
    unsigned changes = AFFECTS_NOTHING;
    for (const Key *key = config_keys; key < config_keys + config_key_count; key++)
        if (!value_equal(&before->settings, &after->settings, key)) changes |= key->affects;
    for (size_t i = 0; i < FREE_SECTION_COUNT; i++) {
        const FreeSection *section = &free_sections[i];
        if (!same_lines(lines_of(before, section), lines_of(after, section), section->style))
            changes |= section->affects;
    }
    /* "b = 2*a" and "b = 0.4" may have one value, and still differ along a sweep of a. */
    if (before->sweep.count && !same_lines(&before->parameters, &after->parameters, STYLE_SINGLE))
        changes |= AFFECTS_PHYSICS;
    return changes;
}
