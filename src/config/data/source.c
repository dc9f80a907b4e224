#include "config/data/source.h"

#include <ctype.h>

#include "base/memory.h"
#include "base/text.h"
#include "config/characters.h"
#include "config/path.h"

static const struct {
    const char *words;
    Ask ask;
    Said said;
} options[] = {
    {"indices from 0", ASK_INDICES, FROM_0},      {"indices from 1", ASK_INDICES, FROM_1},
    {"symmetric", ASK_SYMMETRIC, SAID_YES},       {"header", ASK_HEADER, SAID_YES},
    {"no header", ASK_HEADER, SAID_NO},           {"row names", ASK_ROW_NAMES, SAID_YES},
    {"no row names", ASK_ROW_NAMES, SAID_NO},     {"decimal point", ASK_DECIMAL, DECIMAL_POINT},
    {"decimal comma", ASK_DECIMAL, DECIMAL_COMMA}};
enum { OPTION_COUNT = sizeof options / sizeof *options };

/* OPTION_COUNT if the text is none. */
static size_t find_option(const char *text) {
    Excerpt typed = excerpt(text);
    make_plain(typed.text);
    for (char *next = typed.text; *next; next++) *next = (char)tolower((unsigned char)*next);
    size_t k = 0;
    while (k < OPTION_COUNT && !same_without_blanks(typed.text, options[k].words)) k++;
    return k;
}

/* Cuts the options off the end of the path. A comma before anything else belongs to the path. */
static mss_status take_options(DataSource *source, Error *error) {
    char *path = source->path;
    for (char *end; (end = strrchr(path, ','));) {
        size_t k = find_option(end + 1);
        if (k == OPTION_COUNT) break;
        Said *said = &source->said[options[k].ask];
        if (*said != UNSAID && *said != options[k].said)
            return FAIL(error, MSS_INVALID, "'%s' contradicts another option; remove one",
                        options[k].words);
        *said = options[k].said;
        while (end > path && end[-1] == ' ') end--;
        if (end - path > 1 && is_one_of(*path, "\"'") && end[-1] == *path) {
            end -= 2;
            memmove(path, path + 1, (size_t)(end - path));
            while (end > path && end[-1] == ' ') end--;
        }
        *end = '\0';
    }
    return MSS_OK;
}

mss_status data_source_read(const char *value, DataSource *source, Error *error) {
    *source = (DataSource){.path = strdup(value)};
    if (!source->path) return OUT_OF_MEMORY(error);
    TRY(take_options(source, error));
    if (!source->path[0]) return FAIL(error, MSS_INVALID, "names no file; write NAME = file");
    const char *comma = strrchr(source->path, ',');
    if (!comma || comma[1] != ' ' || strpbrk(comma, "./")) return MSS_OK;
    const char *words[OPTION_COUNT];
    for (size_t k = 0; k < OPTION_COUNT; k++) words[k] = options[k].words;
    return FAIL(error, MSS_INVALID,
                "'%s' is no option of a data file; did you mean '%s'? Write NAME = file, option",
                excerpt(comma + 2).text,
                nearest_name(excerpt(comma + 2).text, words, OPTION_COUNT));
}

static bool is_plain_name(const char *name) {
    for (const char *next = name; *next; next++)
        if (!isalnum((unsigned char)*next) && *next != '_' && (unsigned char)*next < 0x80)
            return false;
    return !is_digit(*name);
}

mss_status data_line_resolve(SourceLine *line, Error *error) {
    if (!is_plain_name(line->key))
        return FAIL(error, MSS_INVALID,
                    "is not a name; write letters, digits and _, without indices, as in A = a.csv");
    DataSource source;
    char *path = NULL;
    mss_status status = data_source_read(line->value, &source, error);
    if (status == MSS_OK)
        status = path_resolve(source.path, line->line ? line->file : NULL, &path, error);
    free(source.path);
    TRY(status);
    Text text = {0};
    text_printf(&text, "%s", path);
    free(path);
    for (size_t k = 0; k < OPTION_COUNT; k++)
        if (source.said[options[k].ask] == options[k].said)
            text_printf(&text, ", %s", options[k].words);
    char *value = text_take(&text);
    if (!value) return OUT_OF_MEMORY(error);
    free(line->value);
    line->value = value;
    return MSS_OK;
}

bool data_line_matches(const SourceLine *line, const SourceLine *stored) {
    if (strcmp(line->value, stored->value) == 0) return true;
    char *folder;
    if (!line->line || path_resolve("", line->file, &folder, &(Error){0}) != MSS_OK) return false;
    size_t length = strlen(folder);
    bool relative = strncmp(line->value, folder, length) == 0;
    free(folder);
    if (!relative) return false;
    const char *tail = line->value + length - 1;
    size_t whole = strlen(stored->value);
    return whole >= strlen(tail) && strcmp(stored->value + whole - strlen(tail), tail) == 0;
}
