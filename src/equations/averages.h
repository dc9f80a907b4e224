#include "equations/rewriting/averages.h"
