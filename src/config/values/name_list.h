/* Lists of names, such as sensitivity.parameters holds. */
#ifndef MSS_CONFIG_VALUES_NAME_LIST_H
#define MSS_CONFIG_VALUES_NAME_LIST_H

#include "base/error.h"

/* Sets *result to the list as "a, b", for free(). The word "all" leaves *result as it was. */
mss_status name_list_read(const char *text, char **result, Error *error);

#endif
