#include <string.h>

#include "base/error.h"
