/* The typed value of a table key, from text and back. */
#ifndef MSS_CONFIG_VALUES_VALUE_H
#define MSS_CONFIG_VALUES_VALUE_H

#include "base/error.h"
#include "base/text.h"
#include "config/ini.h"
#include "config/keys.h"

ValueStyle value_style(const Key *key);

/* Sets the key's field from the text, or to the default if that is empty. `origin` is the file
 * that paths are relative to, or NULL. A failure changes nothing. */
mss_status value_set(Settings *settings, const Key *key, const char *text, const char *origin,
                     Error *error);
void value_free(Settings *settings, const Key *key);

bool value_equal(const Settings *a, const Settings *b, const Key *key);

typedef struct {
    char text[MSS_DIRECTIONS * sizeof(Decimal)];
} ValueRoom;

/* The text that sets this value, or NULL if the key is not set. It may live in `room`. */
const char *value_text(const Settings *settings, const Key *key, ValueRoom *room);

/* Appends the words of a choice, with `separator` between them. */
void value_list_words(const Key *key, const char *separator, Text *text);

#endif
