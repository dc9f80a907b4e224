#include "config/ini.h"

#include <ctype.h>
#include <strings.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/number.h"

/* A part of a line, as indices into its outline. */
typedef struct {
    size_t start, end;
} LinePart;

void ini_line_free(IniLine *line) {
    free(line->name);
    free(line->value);
    free(line->outline);
    *line = (IniLine){0};
}

static mss_status set_text(IniLine *line, const char *text, Error *error) {
    free(line->outline);
    line->text = text;
    line->outline = outline_of(text);
    return line->outline ? MSS_OK : OUT_OF_MEMORY(error);
}

static size_t skip_blanks(const char *outline, size_t at) {
    return at + strspn(outline + at, " ");
}

static bool only_comment_follows(const char *outline, size_t at) {
    char next = outline[skip_blanks(outline, at)];
    return !next || is_one_of(next, "#;");
}

/* The trimmed text of a span, with each doubled `quote` made single. */
static mss_status extract(const IniLine *line, LinePart span, char quote, char **copy,
                          size_t *column, Error *error) {
    const char *outline = line->outline;
    while (span.start < span.end && outline[span.start] == ' ') span.start++;
    while (span.start < span.end && outline[span.end - 1] == ' ') span.end--;
    const char *next = line->text + bytes_of_characters(line->text, span.start);
    if (memchr(outline + span.start, UNREADABLE, span.end - span.start))
        return FAIL(error, MSS_INVALID,
                    "'%s' has a character that is not UTF-8 text; retype it, and save as UTF-8",
                    excerpt(next).text);
    Text text = {0};
    for (size_t at = span.start; at < span.end;) {
        const char *found = memchr(outline + at, quote, span.end - at);
        size_t count = found ? (size_t)(found - outline) + 1 - at : span.end - at;
        text_append(&text, next, bytes_of_characters(next, count));
        if (found) next += bytes_of_characters(next, count + 1);
        at += count + 1;
    }
    *copy = text_take(&text);
    *column = span.start + 1;
    return *copy ? MSS_OK : OUT_OF_MEMORY(error);
}

static mss_status set_name(IniLine *line, LineKind kind, LinePart span, Error *error) {
    TRY(extract(line, span, 0, &line->name, &line->name_column, error));
    make_plain(line->name);
    line->kind = kind;
    return MSS_OK;
}

mss_status ini_read_name(IniLine *line, const char *text, Error *error) {
    TRY(set_text(line, text, error));
    const char *outline = line->outline;
    if (only_comment_follows(outline, 0)) return MSS_OK;
    size_t start = skip_blanks(outline, 0);
    const char *shown = text + bytes_of_characters(text, start);
    if (outline[start] == '[') {
        size_t end = strcspn(outline, "]");
        if (!outline[end] || !only_comment_follows(outline, end + 1))
            return FAIL(error, MSS_INVALID,
                        "'%s' is not a section header; write [name] on a line of its own",
                        excerpt(shown).text);
        return set_name(line, LINE_SECTION, (LinePart){start + 1, end}, error);
    }
    size_t end = strcspn(outline, "=:#;");
    if (end == start || !is_one_of(outline[end], "=:"))
        return FAIL(error, MSS_INVALID,
                    "'%s' is not a setting; write key = value on one line, or start a comment "
                    "with #",
                    excerpt(shown).text);
    line->value_start = end + (strncmp(outline + end, ":=", 2) == 0 ? 2 : 1);
    return set_name(line, LINE_KEY, (LinePart){start, end}, error);
}

mss_status ini_take_name(IniLine *line, const char *name, Error *error) {
    TRY(set_text(line, name, error));
    TRY(set_name(line, LINE_KEY, (LinePart){0, strlen(line->outline)}, error));
    if (!line->name[0] || line->name[0] == '[' || strpbrk(line->name, "=:#;"))
        return FAIL(error, MSS_INVALID, "'%s' cannot be a key; write section.key=value",
                    excerpt(name).text);
    return MSS_OK;
}

/* ---- Where a value ends. The text after a ';' reaches to the next '#' or ';'. */

static bool is_only_numbers(const char *after) {
    size_t length = strcspn(after, "#;");
    return strspn(after, "0123456789+-.,:eEdD*[]() ") == length &&
           strcspn(after, "0123456789#;") < length;
}

static size_t name_length(const char *text) {
    size_t length = 0;
    while (isalnum((unsigned char)text[length]) || is_one_of(text[length], "_'[]/.")) length++;
    return length;
}

static bool is_assignment(const char *after) {
    after += skip_blanks(after, 0);
    size_t length = name_length(after);
    return length && after[skip_blanks(after, length)] == '=';
}

static bool is_one_name(const char *after) {
    after += skip_blanks(after, 0);
    size_t length = name_length(after);
    return length && (only_comment_follows(after, length) || after[length] == ',');
}

typedef enum { MARK_COMMENT, MARK_CONTENT, MARK_AMBIGUOUS } CommentRole;

/* As is_only_numbers, and also with pi, which is _ in an outline as a Greek letter, and calls. */
static bool is_only_formulas(const char *after) {
    bool has_value = false;
    while (*after && !is_one_of(*after, "#;")) {
        size_t word = strspn(after, "abcdefghijklmnopqrstuvwxyz_");
        bool is_pi = (word == 2 && strncmp(after, "pi", 2) == 0) || (word == 1 && *after == '_');
        bool is_call = word && after[word + strspn(after + word, "012")] == '(';
        if (!is_pi && !is_call && (word > 1 || !is_one_of(*after, "0123456789+-.,:eEdD*/^[]() ")))
            return false;
        has_value |= is_pi || is_digit(*after);
        after += size_max(word, 1);
    }
    return has_value;
}

static CommentRole role_in_numbers(const char *mark, bool attached, bool counted) {
    const char *next = mark + skip_blanks(mark, 1);
    if (is_only_formulas(next)) return attached || counted ? MARK_CONTENT : MARK_AMBIGUOUS;
    bool numeric = is_digit(next[strspn(next, "+-.")]) || *next == ']' || starts_with_number(next);
    return attached && numeric ? MARK_CONTENT : MARK_COMMENT;
}

/* A mark after a blank starts a comment, as in any INI file. One that is attached to the value
 * does so only if nothing that looks like data would be lost. A state may be read greedily,
 * since its count is checked. */
static CommentRole role_of(const char *mark, ValueStyle style) {
    bool attached = mark[-1] != ' ';
    if (style == STYLE_PATH && attached && mark[1] && mark[1] != ' ') return MARK_CONTENT;
    if (*mark == '#') return MARK_COMMENT;
    if (attached && is_assignment(mark + 1)) return MARK_AMBIGUOUS;
    if (style == STYLE_NUMBERS || style == STYLE_STATE)
        return role_in_numbers(mark, attached, style == STYLE_STATE);
    if (style == STYLE_NAMES && attached && is_one_name(mark + 1)) return MARK_CONTENT;
    return attached && is_only_numbers(mark + 1) ? MARK_AMBIGUOUS : MARK_COMMENT;
}

static ValueStyle style_of_state(const char *value) {
    size_t word = strlen("random");
    if (strncasecmp(value, "random", word) == 0 && only_comment_follows(value, word))
        return STYLE_SINGLE;
    return starts_with_number(value) || is_only_formulas(value) ? STYLE_STATE : STYLE_PATH;
}

/* As in a shell, only a mark that starts a word, outside quotes, starts a comment. */
static size_t end_of_command(const char *outline, size_t start) {
    size_t at = start;
    for (char quote = 0; outline[at]; at++) {
        bool starts_word = at == start || outline[at - 1] == ' ';
        if (!quote && starts_word && is_one_of(outline[at], "#;")) break;
        if (quote == outline[at])
            quote = 0;
        else if (!quote && is_one_of(outline[at], "\"'"))
            quote = outline[at];
    }
    return at;
}

static mss_status find_comment(const IniLine *line, LinePart *span, ValueStyle style,
                               Error *error) {
    const char *outline = line->outline;
    if (style == STYLE_COMMAND) {
        span->end = end_of_command(outline, span->start);
        return MSS_OK;
    }
    if (style == STYLE_STATE) style = style_of_state(outline + span->start);
    for (span->end = span->start;; span->end++) {
        span->end += strcspn(outline + span->end, "#;");
        if (!outline[span->end] || span->end == span->start) return MSS_OK;
        CommentRole role = role_of(outline + span->end, style);
        if (role == MARK_COMMENT) return MSS_OK;
        if (role == MARK_AMBIGUOUS)
            return FAIL(error, MSS_INVALID,
                        "'%s' may or may not be a comment; start a comment with #, separate a "
                        "list by commas, and give each key its own line",
                        excerpt(line->text + bytes_of_characters(line->text, span->end)).text);
    }
}

/* The position of the quote that closes the one at `start`; 0 if there is none. */
static size_t closing_quote(const char *outline, size_t start) {
    if (!is_one_of(outline[start], "\"'")) return 0;
    for (size_t at = start + 1; outline[at]; at++)
        if (outline[at] == outline[start] && outline[++at] != outline[start]) return at - 1;
    return 0;
}

static mss_status set_value(IniLine *line, LinePart span, char quote, ValueStyle style,
                            Error *error) {
    TRY(extract(line, span, quote, &line->value, &line->value_column, error));
    if (style != STYLE_PATH && style != STYLE_STATE && style != STYLE_COMMAND)
        make_plain(line->value);
    return MSS_OK;
}

mss_status ini_read_value(IniLine *line, ValueStyle style, Error *error) {
    const char *outline = line->outline;
    size_t start = skip_blanks(outline, line->value_start), close = closing_quote(outline, start);
    if (close && only_comment_follows(outline, close + 1)) {
        TRY(set_value(line, (LinePart){start + 1, close}, outline[start], style, error));
    } else if (!close && is_one_of(outline[start], "\"'")) {
        return FAIL(error, MSS_INVALID, "the quote is not closed; close it on the same line");
    } else {
        LinePart span = {start, start};
        TRY(find_comment(line, &span, style, error));
        TRY(set_value(line, span, 0, style, error));
    }
    if (line->value[0]) return MSS_OK;
    return FAIL(error, MSS_INVALID, "has no value; give one, or remove the line");
}

mss_status ini_take_value(IniLine *line, const char *value, ValueStyle style, Error *error) {
    size_t offset = strlen(line->outline) + strlen("=");
    TRY(set_text(line, value, error));
    const char *outline = line->outline;
    size_t start = skip_blanks(outline, 0), close = closing_quote(outline, start);
    if (close && !outline[skip_blanks(outline, close + 1)])
        TRY(set_value(line, (LinePart){start + 1, close}, outline[start], style, error));
    else
        TRY(set_value(line, (LinePart){start, strlen(outline)}, 0, style, error));
    line->value_column += offset;
    return MSS_OK;
}

void ini_write(Text *text, const char *key, const char *value) {
    SCOPED char *outline = outline_of(value);
    text->failed |= !outline;
    if (!outline || !(strpbrk(outline, "#;") || is_one_of(outline[0], "\"'"))) {
        text_printf(text, "%s = %s\n", key, value);
        return;
    }
    text_printf(text, "%s = \"", key);
    for (const char *next = outline; *next; next++) {
        size_t size = bytes_of_characters(value, 1);
        text_append(text, value, size);
        if (*next == '"') text_append(text, value, size);
        value += size;
    }
    text_printf(text, "\"\n");
}
