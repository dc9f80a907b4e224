/* Fills a config from files and from the command line. */
#include "config/config.h"

#include "base/memory.h"
#include "config/characters.h"
#include "config/data/source.h"
#include "config/number.h"
#include "config/sections.h"
#include "config/text_file.h"
#include "config/values/value.h"

static const char command_line[] = "command line";

/* One "key = value" on its way into the config. */
typedef struct {
    const char *file;
    size_t line_number; /* 0 on the command line */
    Section section;
    const Key *key; /* NULL in a free section */
    IniLine ini;
} Assignment;

mss_status config_init(Config *config, Error *error) {
    *config = (Config){0};
    for (size_t i = 0; i < config_key_count; i++)
        TRY(value_set(&config->settings, &config_keys[i], "", NULL, error));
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

/* The last step that can fail, so that a failure changes nothing. */
static mss_status apply_value(Config *config, const Assignment *assignment, SourceLine *line,
                              Error *error) {
    if (assignment->key)
        return value_set(&config->settings, assignment->key, line->value,
                         line->line ? line->file : NULL, error);
    if (!line->value[0]) return MSS_OK;
    if (assignment->section.free->style == STYLE_PATH) return data_line_resolve(line, error);
    if (assignment->section.free->style != STYLE_NUMBERS)
        return refuse_decimal_comma(line->value, error);
    double *values;
    size_t count;
    mss_status status = config_sweep_values(line, &values, &count, error);
    free(values);
    return status;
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
    if (line.key && lines == &config->sweep) close_up_indices(line.key);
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

static void blame_place(const char *file, size_t line, Error *error) {
    if (line)
        error_prefix(error, "%s:%zu", file, line);
    else
        error_prefix(error, "%s", file);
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
    blame_place(assignment->file, assignment->line_number, error);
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
    char *text;
    if (!config->file) config->file = strdup(name);
    if (!config->file) return OUT_OF_MEMORY(error);
    TRY(text_decode(name, bytes, count, &text, error));
    Assignment assignment = {.file = name};
    mss_status status = MSS_OK;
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
    Text bytes = {0};
    mss_status status = file_read(path, &bytes, error);
    if (status == MSS_OK) status = config_read_bytes(config, path, bytes.data, bytes.length, error);
    free(bytes.data);
    return status;
}

/* Finds the section of "section.key", if it has one, and moves *key past it. */
static mss_status take_section(const char **key, Section *section, Error *error) {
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

void config_blame(const Config *config, const char *key, Error *error) {
    const char *name = key;
    Section section = {.free = NULL};
    Error ignored;
    bool free_form = take_section(&name, &section, &ignored) == MSS_OK && section.free;
    const SourceLine *line = free_form ? line_find(lines_of(config, section.free), name)
                                       : line_find(&config->given, key);
    error_prefix(error, "%s", key);
    if (line || config->file)
        blame_place(line ? line->file : config->file, line ? line->line : 0, error);
}
