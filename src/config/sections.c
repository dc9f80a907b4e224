#include "config/sections.h"

#include <stdio.h>
#include <strings.h>

#include "base/memory.h"
#include "config/characters.h"

const FreeSection free_sections[FREE_SECTION_COUNT] = {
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
};

Section section_of_key(const Key *key) {
    Section section = {.free = NULL};
    memcpy(section.name, key->name, size_min(strcspn(key->name, "."), sizeof section.name - 1));
    return section;
}

/* Counts through the section of each key, and then the free ones. */
static Section section_at(size_t index) {
    if (index < config_key_count) return section_of_key(&config_keys[index]);
    Section section = {.free = &free_sections[index - config_key_count]};
    snprintf(section.name, sizeof section.name, "%s", section.free->name);
    return section;
}

/* Whether `candidate` is strictly nearer to what was typed than `best`. */
static bool is_nearer(const char *typed, const char *candidate, const char *best) {
    return nearest_name(typed, (const char *[]){best, candidate}, 2) != best;
}

static Section nearest_section(const char *typed) {
    Section nearest = section_at(0);
    for (size_t i = 1; i < config_key_count + FREE_SECTION_COUNT; i++) {
        Section candidate = section_at(i);
        if (is_nearer(typed, candidate.name, nearest.name)) nearest = candidate;
    }
    return nearest;
}

mss_status section_find(const char *typed, Section *section, Error *error) {
    for (size_t i = 0; i < config_key_count + FREE_SECTION_COUNT; i++) {
        Section candidate = section_at(i);
        if (!same_word(typed, candidate.name)) continue;
        *section = candidate;
        return MSS_OK;
    }
    return FAIL(error, MSS_INVALID, "unknown section; did you mean [%s]?",
                nearest_section(typed).name);
}

static bool belongs_to(const Key *key, const Section *section) {
    return strcmp(section_of_key(key).name, section->name) == 0;
}

/* A key that starts with what was typed (tol, max_iter) is nearest of all. */
static bool is_abbreviation(const char *typed, const Key *key) {
    return strlen(typed) >= 3 && strncasecmp(typed, key_short_name(key), strlen(typed)) == 0;
}

/* Another section's key is offered only if it is nearer than each of this section's. */
static const Key *nearest_key(const Section *section, const char *typed) {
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

mss_status key_find(const Section *section, const char *typed, const Key **key, Error *error) {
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
