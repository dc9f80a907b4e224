#include "config/values/name_list.h"

#include "base/memory.h"
#include "config/characters.h"
#include "config/config.h"

/* Of the indices that follow a name, as in F[2, 3]; 0 if the text does not start with any. */
static size_t indices_length(const char *text) {
    size_t inside = *text == '[' ? strcspn(text + 1, "[]") : 0;
    return inside && text[1 + inside] == ']' ? inside + 2 : 0;
}

void config_split_names(const char *value, TextList *names) {
    static const char separators[] = ",; \t";
    while (value && *(value += strspn(value, separators))) {
        Text name = {0};
        for (const char *close = value; *value && (value < close || !is_one_of(*value, separators));
             value++) {
            if (name.length && indices_length(value)) close = value + indices_length(value);
            if (!is_one_of(*value, " \t")) text_append(&name, value, 1);
        }
        names->failed |= name.failed;
        if (!name.failed) list_add(names, "%s", name.data);
        free(name.data);
    }
}

static size_t count_of(char c, const char *text) {
    size_t count = 0;
    for (; *text; text++) count += *text == c;
    return count;
}

/* Strips what Python and TOML put around a list's names, in place: ["a", "b"]. F[3] stays. */
static char *bare_name(char *name) {
    name += strspn(name, "[\"'");
    for (size_t length = strlen(name); length; name[--length] = '\0') {
        char last = name[length - 1];
        bool closes_list = last == ']' && count_of(']', name) > count_of('[', name);
        if (!closes_list && !is_one_of(last, "\"'")) break;
    }
    return name;
}

static mss_status join_names(TextList *names, Text *joined, Error *error) {
    if (names->failed) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < names->count; i++) {
        char *name = names->items[i];
        const char *bare = bare_name(name);
        memmove(name, bare, strlen(bare) + 1);
        if (!*name) continue;
        if (find_name(name, (const char *const *)names->items, i) < i)
            return FAIL(error, MSS_INVALID, "'%s' is listed twice; remove one", excerpt(name).text);
        text_printf(joined, "%s%s", joined->length ? ", " : "", name);
    }
    if (joined->failed) return OUT_OF_MEMORY(error);
    return joined->length ? MSS_OK : FAIL(error, MSS_INVALID, "has no names; list some, or all");
}

mss_status name_list_read(const char *text, char **result, Error *error) {
    TextList names = {0};
    Text joined = {0};
    config_split_names(text, &names);
    mss_status status = join_names(&names, &joined, error);
    list_free(&names);
    if (status == MSS_OK && !same_word(joined.data, "all"))
        *result = joined.data;
    else
        free(joined.data);
    return status;
}
