#include "config/command_line.h"

#include <ctype.h>

#include "base/memory.h"
#include "config/characters.h"
#include "config/input_file.h"

/* Moves the text and its outline past one word. Returns the quote that is left open, or 0. */
static char take_word(const char **text, const char **outline, Text *word) {
    char quote = 0;
    for (; **outline && (quote || **outline != ' '); ++*outline) {
        size_t size = bytes_of_characters(*text, 1);
        if (quote == **outline)
            quote = 0;
        else if (!quote && is_one_of(**outline, "\"'"))
            quote = **outline;
        else
            text_append(word, *text, size);
        *text += size;
    }
    return quote;
}

mss_status command_split(const char *command, TextList *words, Error *error) {
    SCOPED char *outline = outline_of(command);
    char open = 0;
    if (!outline) return OUT_OF_MEMORY(error);
    for (const char *next = outline;;) {
        for (; *next == ' '; next++) command += bytes_of_characters(command, 1);
        if (!*next) break;
        Text word = {0};
        open = take_word(&command, &next, &word);
        words->failed |= word.failed;
        list_add(words, "%s", word.length && !word.failed ? word.data : "");
        free(word.data);
    }
    if (words->failed) return OUT_OF_MEMORY(error);
    if (open)
        return FAIL(error, MSS_INVALID,
                    "the quote %c is not closed; close it, or put it in quotes of the other kind",
                    open);
    if (words->count && words->items[0][0]) return MSS_OK;
    return FAIL(error, MSS_INVALID, "names no program; begin with one, such as ./solver");
}

static bool needs_quotes(const char *outline) {
    for (const char *next = outline; *next; next++)
        if (!isalnum((unsigned char)*next) && !is_one_of(*next, "_-+=.,:/@%")) return true;
    return !*outline;
}

void command_quote(Text *text, const char *word) {
    /* A value that is quoted as a whole would lose its quotes in a config. */
    if (*word == '/') text_append(text, word++, 1);
    char *outline = outline_of(word);
    if (!outline) {
        text->failed = true;
        return;
    }
    const char *quote = needs_quotes(outline) ? "'" : "";
    text_printf(text, "%s", quote);
    for (const char *next = outline; *next; next++) {
        int size = (int)bytes_of_characters(word, 1);
        text_printf(text, *next == '\'' ? "'\"%.*s\"'" : "%.*s", size, word);
        word += size;
    }
    text_printf(text, "%s", quote);
    free(outline);
}

static bool is_path(const char *word, bool is_program) {
    return (is_program && strchr(word, '/')) || strncmp(word, "./", 2) == 0 ||
           strncmp(word, "../", 3) == 0 || strncmp(word, "~/", 2) == 0;
}

mss_status command_resolve(const char *command, const char *origin, char **resolved, Error *error) {
    if (!is_printable(command))
        return FAIL(error, MSS_INVALID, "has a tab or a line break; write blanks, on one line");
    SCOPED_BY(list_free) TextList words = {0};
    SCOPED_BY(text_free) Text text = {0};
    TRY(command_split(command, &words, error));
    for (size_t k = 0; k < words.count; k++) {
        SCOPED char *path = NULL;
        if (is_path(words.items[k], k == 0))
            TRY(path_resolve(words.items[k], origin, &path, error));
        if (k) text_append(&text, " ", 1);
        command_quote(&text, path ? path : words.items[k]);
    }
    *resolved = text_take(&text);
    return *resolved ? MSS_OK : OUT_OF_MEMORY(error);
}
