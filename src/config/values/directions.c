#include "config/values/directions.h"

#include "base/memory.h"
#include "config/characters.h"
#include "config/config.h"

/* Whether the comma is likelier to be inside a number than between two, as in 0,5 and 1,000, in
 * the count 2,500, and wherever another separator is in use. */
static bool is_within_number(const Key *key, const char *text, const char *comma) {
    if (comma == text || !is_digit(comma[-1]) || !is_digit(comma[1])) return false;
    bool after_one_digit = comma == text + 1;
    size_t digits = strspn(comma + 1, "0123456789");
    return (comma[1] == '0' && comma[2] != '.') || (after_one_digit && *text == '0') ||
           (key->type == KEY_COUNT && after_one_digit && digits == 3) || strpbrk(text, "xX ");
}

mss_status directions_split(const Key *key, const char *text, TextList *parts, Error *error) {
    const char *end = text + strlen(text);
    if ((*text == '[' && end[-1] == ']') || (*text == '(' && end[-1] == ')')) text++, end--;
    const char *separators = key->type == KEY_CHOICE ? "," : ",xX";
    for (const char *next = text; next <= end;) {
        const char *stop = next + size_min(strcspn(next, separators), (size_t)(end - next));
        if (*stop == ',' && is_within_number(key, text, stop))
            return FAIL(error, MSS_INVALID,
                        "'%s' may have a decimal comma; write a decimal point and no thousands "
                        "separator, or a blank after each comma between directions",
                        excerpt(text).text);
        const char *last = stop;
        while (next < last && is_one_of(*next, " \"'")) next++;
        while (next < last && is_one_of(last[-1], " \"'")) last--;
        if (next == last || parts->count == MSS_DIRECTIONS)
            return FAIL(error, MSS_INVALID,
                        "'%s' is not understood; give one value, or one for each of up to %d "
                        "directions, with commas between them",
                        excerpt(text).text, MSS_DIRECTIONS);
        list_add(parts, "%.*s", (int)(last - next), next);
        next = stop + 1;
    }
    return parts->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

bool directions_equal(const PerDirection *a, const PerDirection *b, const Key *key) {
    bool spreads = key->type != KEY_COUNT && size_min(a->count, b->count) == 1;
    if (a->count != b->count && !spreads) return false;
    for (size_t d = 0; d < size_max(a->count, b->count); d++)
        if (along(a, d) != along(b, d)) return false;
    return true;
}

mss_status config_check_directions(const Config *config, Error *error) {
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
