/* HDF5's dimension scales and labels, by which xarray and netCDF name the axes of the results. */
#ifndef MSS_STORE_SCALES_H
#define MSS_STORE_SCALES_H

#include "store/inventory.h"

/* ---- axes.c */

typedef enum {
    NO_DIMENSION,
    DIM_POINT,
    DIM_MEMBER,
    DIM_OBJECTIVE,
    DIM_PARAMETER,
    DIM_OTHER_PARAMETER,
    DIM_SWEPT,
    DIM_TIME,
    DIM_VARIABLE,
    DIM_POSITION,
    DIM_SEGMENT,
    DIM_INTERVAL,
    DIM_GAMMA,
    DIM_LENGTH,
    DIM_MOVE,
    DIM_EXPONENT,
    DIM_STEP,
    DIM_END,
    DIM_RUN,
    DIM_WARNING,
    DIM_BOUND_NAME,
    DIM_UNDETERMINED_NAME,
    DIMENSION_COUNT
} Dimension;

const char *dimension_name(Dimension dimension);
bool is_dimension_name(const char *name);

/* False for a scalar, and for the arrays that users do not analyse. */
bool name_axes(const Record *record, const Entry *entry, Dimension axes[MAX_AXES]);

/* What stands along that axis of the dataset at `path`, if it has one item for each; or NULL. */
const Entry *coordinates_of(const Record *record, const char *path, Dimension dimension);

/* ---- scales.c */

/* Names the axes of the record's datasets, which are in the file already and come sorted by path.
 * `added` gets the paths of the datasets that this makes to be scales. */
bool scales_write(hid_t file, const Record *sorted, TextList *added);

/* Whether every scale and label of an older file is still as mss wrote it. */
bool scales_are_untouched(const Inventory *old);

/* Whether the attribute is one of those that make up scales and labels. */
bool is_scale_attribute(const char *name);

/* For such an attribute of an item: whether some of it is the user's, or it cannot be read. */
bool scales_have_addition(const Inventory *old, const FileItem *item, const char *name);

/* Adds the user's part of it to what `to` has. */
bool scales_copy(const Inventory *old, const FileItem *item, const char *name,
                 const ReferenceMap *map, hid_t to);

#endif
