/* A config: typed settings, and the free-form sections as the user wrote them. */
#ifndef MSS_CONFIG_CONFIG_H
#define MSS_CONFIG_CONFIG_H

#include "base/data.h"
#include "base/error.h"
#include "base/text.h"
#include "config/keys.h"

typedef struct {
    Settings settings;
    SourceSection given; /* each table key that was set, as "section.key" */
    SourceSection parameters, equations, objectives, symmetries, conserved, sweep;
    SourceSection indices, boundaries, initial, data, targets, bounds;
    DataArrays arrays;          /* of the [data] lines, lent by the job that has read them */
    char *file;                 /* the first that was read, or NULL */
    FormulaEvaluator *evaluate; /* a written config has no formulas, and needs none to be read */
} Config;

/* Sets every default. config_free is safe after any failure. */
mss_status config_init(Config *config, Error *error);
void config_free(Config *config);

/* Adds the lines of a file, or of bytes that claim to be the file `name`. Relative paths in them
 * are taken from that file's folder. */
mss_status config_read_file(Config *config, const char *path, Error *error);
mss_status config_read_bytes(Config *config, const char *name, const char *bytes, size_t count,
                             Error *error);

/* Sets or replaces "section.key" from the command line. An empty value restores the default, or
 * removes a free-form line. A failure leaves the config as it was. */
mss_status config_set(Config *config, const char *key, const char *value, Error *error);

/* Replaces the file of fit.targets by its rows, so that the stored config needs no other file. */
mss_status config_load_targets(Config *config, Error *error);

/* The copy borrows the arrays, and its lines have lost their places. Free it also after a failure.
 */
mss_status config_copy(Config *copy, const Config *config, Error *error);

/* Refuses lengths or boundaries that do not match the directions of model.n. */
mss_status require_equal_directions(const Config *config, Error *error);

/* False only if no parameter, equation or other formula uses this name. */
bool config_mentions(const Config *config, const char *name);

/* The effective config as INI text that reads back to the same config. NULL if memory is short. */
char *config_write(const Config *config);

/* The AFFECTS_ flags of all that differs. Parameter lines count as AFFECTS_PHYSICS only through
 * their values, which the caller compares. Equations, objectives and a sweep's parameter lines are
 * compared as text without blanks (AFFECTS_PHYSICS), and so is the sweep (AFFECTS_STUDY). */
unsigned config_changes(const Config *before, const Config *after);

/* Prefixes the error with "ks.ini:12: time.horizon", or with as much of that as is known. */
void config_blame(const Config *config, const char *key, Error *error);

/* return BLAME(config, "time.horizon", error, "...") names the key's file and line. */
#define BLAME(config, key, error, ...)                                                             \
    (error_format(error, __VA_ARGS__), config_blame(config, key, error), MSS_INVALID)

/* The line with this key, whatever its blanks, or NULL. */
SourceLine *line_find(const SourceSection *lines, const char *key);

#endif
