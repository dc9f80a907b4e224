/* The table of keys, which drives parsing, checks, help and the stored config. */
#ifndef MSS_CONFIG_KEYS_H
#define MSS_CONFIG_KEYS_H

#include "config/settings.h"

typedef enum {
    KEY_COUNT,   /* size_t */
    KEY_REAL,    /* double */
    KEY_SECONDS, /* double */
    KEY_BYTES,   /* double */
    KEY_CHOICE,  /* int */
    KEY_SWITCH,  /* bool */
    KEY_WORD,    /* char *, in lower case */
    KEY_NAMES,   /* char *, as "a, b" */
    KEY_PATH,    /* char *, absolute */
    KEY_COMMAND, /* char *, as command_resolve spells it */
    KEY_STATE    /* char *: random, a list or a path */
} KeyType;

typedef struct {
    double low, high;
    bool open_low, open_high;
} Range;

typedef struct {
    const char *name; /* "section.key" */
    size_t offset;    /* in Settings */
    KeyType type;
    unsigned affects;
    const char *preset; /* the default, as text; NULL if there is none */
    const char *help;
    Range range;
    const char *const *words; /* of a choice, ending in NULL */
    size_t directions; /* the offset of its PerDirection in Settings; 0 if it has one value */
} Key;

/* The keys of one section are adjacent. */
extern const Key config_keys[];
extern const size_t config_key_count;

/* The key with exactly this name, or NULL. */
const Key *key_named(const char *name);

/* The part of the name after the section. */
const char *key_short_name(const Key *key);

#endif
