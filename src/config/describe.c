/* What a config says: its text, its differences from another, and the help on its keys. */
#include "base/memory.h"
#include "config/characters.h"
#include "config/sections.h"
#include "config/values/value.h"

static void write_header(Text *text, const char *section) {
    text_printf(text, "%s[%s]\n", text->length ? "\n" : "", section);
}

char *config_write(const Config *config) {
    Text text = {0};
    Section current = {.free = NULL};
    for (const Key *key = config_keys; key < config_keys + config_key_count; key++) {
        Section section = section_of_key(key);
        if (strcmp(section.name, current.name) != 0) write_header(&text, section.name);
        current = section;
        ValueRoom room;
        const char *value = value_text(&config->settings, key, &room);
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

bool config_key_help(size_t index, Text *text) {
    if (index >= config_key_count) return false;
    const Key *key = &config_keys[index];
    text_printf(text, "%-24s %-9s %s", key->name, key->preset ? key->preset : "-", key->help);
    if (key->type == KEY_CHOICE || key->type == KEY_SWITCH) {
        text_printf(text, ": ");
        value_list_words(key, " | ", text);
    }
    return true;
}

const char *config_word(const char *name, int choice) {
    const Key *key = key_named(name);
    for (int i = 0; key && key->words && key->words[i]; i++)
        if (i == choice) return key->words[i];
    return "unknown";
}
