#include "equations/equations.h"
