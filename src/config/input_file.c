#include "config/input_file.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "config/characters.h"

enum { MAX_FILE_BYTES = 1 << 30, DOS_END_OF_FILE = 0x1a };

/* ---- Paths */

static bool starts_with(const char *text, const char *start) {
    return strncmp(text, start, strlen(start)) == 0;
}

static const char *without_dot(const char *path) {
    while (starts_with(path, "./")) path += 1 + strspn(path + 1, "/");
    return path;
}

/* Appends the folder with its final slash. */
static mss_status append_folder(Text *text, const char *origin, Error *error) {
    /* A config that comes through a pipe has no folder of its own. */
    if (!origin || starts_with(origin, "/dev/fd/") || strcmp(origin, "/dev/stdin") == 0)
        origin = "";
    if (origin[0] != '/') {
        char *current = getcwd(NULL, 0);
        if (!current)
            return FAIL(error, MSS_FAILED, "cannot find the current folder (%s); give a full path",
                        strerror(errno));
        text_printf(text, "%s%s", current, strcmp(current, "/") == 0 ? "" : "/");
        free(current);
    }
    origin = without_dot(origin);
    const char *slash = strrchr(origin, '/');
    if (slash) text_append(text, origin, (size_t)(slash + 1 - origin));
    return MSS_OK;
}

mss_status path_resolve(const char *path, const char *origin, char **absolute, Error *error) {
    SCOPED_BY(text_free) Text text = {0};
    if (starts_with(path, "~/")) {
        const char *home = getenv("HOME");
        if (!home || home[0] != '/')
            return FAIL(error, MSS_INVALID, "HOME is not set, so ~ is unknown; give a full path");
        text_printf(&text, "%s%s", home, path + 1);
    } else {
        if (path[0] != '/') TRY(append_folder(&text, origin, error));
        text_printf(&text, "%s", without_dot(path));
    }
    if (!text.failed && !is_printable(text.data))
        return FAIL(error, MSS_INVALID,
                    "the path '%s' is not printable UTF-8; rename the file or its folder",
                    excerpt(text.data).text);
    *absolute = text_take(&text);
    return *absolute ? MSS_OK : OUT_OF_MEMORY(error);
}

/* ---- Bytes and text */

static mss_status unreadable(const char *path, int cause, Error *error) {
    return FAIL(error, cause == EIO ? MSS_FAILED : MSS_INVALID,
                "%s: cannot read it (%s); check the path and its permissions", path,
                strerror(cause));
}

mss_status file_read(const char *path, Text *bytes, Error *error) {
    FILE *file = fopen(path, "rbe");
    if (!file) return unreadable(path, errno, error);
    /* A pipe shows its size only as it is read. */
    struct stat facts;
    bool too_large = fstat(fileno(file), &facts) == 0 && facts.st_size > MAX_FILE_BYTES;
    char block[16384];
    for (size_t count = sizeof block; count == sizeof block && !too_large && !bytes->failed;) {
        count = fread(block, 1, sizeof block, file);
        text_append(bytes, block, count);
        too_large = bytes->length > MAX_FILE_BYTES;
    }
    int cause = ferror(file) ? errno : 0;
    fclose(file);
    if (cause) return unreadable(path, cause, error);
    if (too_large)
        return FAIL(error, MSS_INVALID,
                    "%s: larger than the limit of 1 GiB; check the path, or save fewer numbers",
                    path);
    return bytes->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

static bool begins(const char *bytes, size_t count, const char *start, size_t length) {
    return count >= length && memcmp(bytes, start, length) == 0;
}

static mss_status refuse_other_formats(const char *bytes, size_t count, Error *error) {
    static const struct {
        const char *start, *name;
    } formats[] = {{"PK\3\4", "a zip archive (.npz, .xlsx or .ods)"},
                   {"\xd0\xcf\x11\xe0", "an .xls file"},
                   {"MATLAB 5.0 MAT", "a .mat file"},
                   {"MATLAB 7.3 MAT", "a .mat file"},
                   {"\x89HDF", "an HDF5 file"},
                   {"\x1f\x8b", "compressed"},
                   {"\3757zXZ", "compressed"}};
    for (size_t i = 0; i < sizeof formats / sizeof *formats; i++)
        if (begins(bytes, count, formats[i].start, strlen(formats[i].start)))
            return FAIL(error, MSS_INVALID, "is %s; save it as plain text, or an array as .npy",
                        formats[i].name);
    return MSS_OK;
}

/* The name that iconv has for the encoding, or NULL for single bytes. Without a byte-order mark,
 * UTF-16 shows by the zero half of its first character. */
static const char *wide_encoding(const char *bytes, size_t count) {
    if (begins(bytes, count, "\xff\xfe\0\0", 4)) return "UTF-32LE";
    if (begins(bytes, count, "\0\0\xfe\xff", 4)) return "UTF-32BE";
    if (count < 2) return NULL;
    if (begins(bytes, count, "\xff\xfe", 2) || !bytes[1]) return "UTF-16LE";
    return begins(bytes, count, "\xfe\xff", 2) || !bytes[0] ? "UTF-16BE" : NULL;
}

/* Whether all the bytes were converted. *text is moved past them. */
static bool convert_to_utf8(const char *encoding, const char *bytes, size_t count, char **text,
                            size_t room) {
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1) return false;
    char *next = (char *)bytes;
    bool converted = iconv(converter, &next, &count, text, &room) != (size_t)-1;
    iconv_close(converter);
    return converted;
}

/* The size of the line end that the text starts with, or 0. */
static size_t line_end_size(const char *text) {
    if (text[0] == '\r') {
        if (text[1] == '\r' && text[2] == '\n') return 3; /* CRLF that was converted twice */
        return text[1] == '\n' ? 2 : 1;
    }
    bool separator = text[0] == '\xe2' && text[1] == '\x80' && (text[2] | 1) == '\xa9';
    return separator ? 3 : 0; /* U+2028, U+2029 */
}

/* Also drops the byte-order mark. */
static void unify_line_ends(char *text) {
    char *to = text;
    if (starts_with(text, "\xef\xbb\xbf")) text += 3;
    while (*text && !(text[0] == DOS_END_OF_FILE && !text[1])) {
        size_t size = line_end_size(text);
        *to++ = (char)(size ? '\n' : *text);
        text += size_max(size, 1);
    }
    *to = '\0';
}

mss_status text_decode(const char *bytes, size_t count, char **text, Error *error) {
    TRY(refuse_other_formats(bytes, count, error));
    const char *encoding = wide_encoding(bytes, count);
    size_t room = encoding ? count + count / 2 : count; /* two bytes become at most three */
    char *result = new_array(room + 1, 1);
    if (!result) return OUT_OF_MEMORY(error);
    char *end = encoding ? result : result + count;
    if (!encoding && count) memcpy(result, bytes, count);
    if ((encoding && !convert_to_utf8(encoding, bytes, count, &end, room)) ||
        result + strlen(result) != end) {
        free(result);
        return FAIL(error, MSS_INVALID, "not a text file; save it as plain UTF-8 text");
    }
    unify_line_ends(result);
    *text = result;
    return MSS_OK;
}

char *next_line(char **rest) {
    char *line = *rest;
    if (!*line) return NULL;
    *rest += strcspn(line, "\n");
    if (**rest) *(*rest)++ = '\0';
    return line;
}

void blame_file(const char *file, size_t line, Error *error) {
    if (line)
        error_prefix(error, "%s:%zu", file, line);
    else
        error_prefix(error, "%s", file);
}

/* ---- Options */

static const struct {
    const char *words;
    OptionKind kind;
    OptionValue value;
} options[] = {{"indices from 0", OPTION_INDICES, FROM_0},
               {"indices from 1", OPTION_INDICES, FROM_1},
               {"symmetric", OPTION_SYMMETRIC, STATED_YES},
               {"header", OPTION_HEADER, STATED_YES},
               {"no header", OPTION_HEADER, STATED_NO},
               {"row names", OPTION_ROW_NAMES, STATED_YES},
               {"no row names", OPTION_ROW_NAMES, STATED_NO},
               {"decimal point", OPTION_DECIMAL, DECIMAL_POINT},
               {"decimal comma", OPTION_DECIMAL, DECIMAL_COMMA}};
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
static mss_status take_options(InputFile *file, Error *error) {
    char *path = file->path;
    for (char *end; (end = strrchr(path, ','));) {
        size_t k = find_option(end + 1);
        if (k == OPTION_COUNT) break;
        OptionValue *stated = &file->options[options[k].kind];
        if (*stated != UNSTATED && *stated != options[k].value)
            return FAIL(error, MSS_INVALID, "'%s' contradicts another option; remove one",
                        options[k].words);
        *stated = options[k].value;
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

mss_status input_file_parse(const char *value, InputFile *file, Error *error) {
    *file = (InputFile){.path = format_string("%s", value)};
    if (!file->path) return OUT_OF_MEMORY(error);
    TRY(take_options(file, error));
    if (!file->path[0]) return FAIL(error, MSS_INVALID, "names no file; write NAME = file");
    const char *comma = strrchr(file->path, ',');
    if (!comma || comma[1] != ' ' || strpbrk(comma, "./")) return MSS_OK;
    const char *words[OPTION_COUNT];
    for (size_t k = 0; k < OPTION_COUNT; k++) words[k] = options[k].words;
    return FAIL(error, MSS_INVALID, "'%s' is no option of a file; did you mean '%s'?",
                excerpt(comma + 2).text,
                nearest_name(excerpt(comma + 2).text, words, OPTION_COUNT));
}

void input_file_free(InputFile *file) {
    free(file->path);
}

mss_status line_respell(SourceLine *line, char *value, Error *error) {
    if (!value) return OUT_OF_MEMORY(error);
    free(line->value);
    line->value = value;
    return MSS_OK;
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
    SCOPED_BY(input_file_free) InputFile file = {0};
    SCOPED char *path = NULL;
    TRY(input_file_parse(line->value, &file, error));
    TRY(path_resolve(file.path, line->line ? line->file : NULL, &path, error));
    Text text = {0};
    text_printf(&text, "%s", path);
    for (size_t k = 0; k < OPTION_COUNT; k++)
        if (file.options[options[k].kind] == options[k].value)
            text_printf(&text, ", %s", options[k].words);
    return line_respell(line, text_take(&text), error);
}

bool data_line_matches(const SourceLine *line, const SourceLine *stored) {
    if (strcmp(line->value, stored->value) == 0) return true;
    SCOPED char *folder = NULL;
    if (!line->line || path_resolve("", line->file, &folder, &(Error){0}) != MSS_OK) return false;
    size_t length = strlen(folder);
    if (strncmp(line->value, folder, length) != 0) return false;
    const char *tail = line->value + length - 1;
    size_t whole = strlen(stored->value);
    return whole >= strlen(tail) && strcmp(stored->value + whole - strlen(tail), tail) == 0;
}
