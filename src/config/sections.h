/* The sections of a config, and the search for what a user's spelling of a name means. */
#ifndef MSS_CONFIG_SECTIONS_H
#define MSS_CONFIG_SECTIONS_H

#include "config/config.h"
#include "config/ini.h"
#include "config/keys.h"

typedef struct {
    const char *name;
    size_t offset; /* of its SourceSection in Config */
    ValueStyle style;
    unsigned affects;
} FreeSection;

enum { FREE_SECTION_COUNT = 10 };
extern const FreeSection free_sections[FREE_SECTION_COUNT];

static inline SourceSection *lines_of(const Config *config, const FreeSection *section) {
    return (SourceSection *)((char *)config + section->offset);
}

typedef struct {
    char name[16];           /* empty before the first header */
    const FreeSection *free; /* NULL for a section of the table */
} Section;

Section section_of_key(const Key *key);

/* An unknown name is MSS_INVALID, with the nearest valid one. */
mss_status section_find(const char *typed, Section *section, Error *error);
mss_status key_find(const Section *section, const char *typed, const Key **key, Error *error);

/* The line with this key, whatever its blanks, or NULL. */
SourceLine *line_find(const SourceSection *lines, const char *key);

#endif
