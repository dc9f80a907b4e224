/* The table of keys, which drives parsing, checks, help and the stored config, and the typed value
 * of each key, from text and back. */
#ifndef MSS_CONFIG_KEYS_H
#define MSS_CONFIG_KEYS_H

#include "base/text.h"
#include "config/ini.h"
#include "config/number.h"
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
} KeyRange;

typedef struct {
    const char *name; /* "section.key" */
    size_t offset;    /* in Settings */
    KeyType type;
    unsigned affects;
    const char *default_text; /* NULL if there is none */
    const char *help;
    KeyRange range;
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

/* Appends the help line of key `index`, or returns false past the last. */
bool config_key_help(size_t index, Text *text);

/* The word for a choice, such as config_word("solver.method", settings.solver.method). */
const char *config_word(const char *key, int choice);

ValueStyle value_style(const Key *key);

/* Sets the key's field from the text, or to the default if that is empty. `origin` is the file
 * that paths are relative to, or NULL. A failure changes nothing. */
mss_status value_set(Settings *settings, const Key *key, const char *text, const char *origin,
                     FormulaEvaluator *evaluate, Error *error);
void value_free(Settings *settings, const Key *key);

bool value_equal(const Settings *a, const Settings *b, const Key *key);

typedef struct {
    char text[MSS_DIRECTIONS * sizeof(Decimal)];
} ValueBuffer;

/* The text that sets this value, or NULL if the key is not set. It may live in `buffer`. */
const char *value_text(const Settings *settings, const Key *key, ValueBuffer *buffer);

/* Appends the words of a choice, with `separator` between them. */
void value_list_words(const Key *key, const char *separator, Text *text);

/* Splits "a, b c" at commas and blanks, but not within the brackets of "F[2, 3]". */
void config_split_names(const char *value, TextList *names);

#endif
